"""From snapshot blocks to detections and to what the array learns of the interference."""
