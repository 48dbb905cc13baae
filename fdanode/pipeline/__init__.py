"""From blocks to detections and tracks, alike for Python, the command and the service."""
