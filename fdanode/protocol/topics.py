"""The body of each topic on the bus. docs/protocol.md describes them for other languages."""

from ..planning.guard import Lease
from ..processing.values import Survey
from ..sensing.values import Sweep
from .echoes import DetectionReport, InterferenceReport, Snapshots, TrackReport
from .messages import Assessment, DesignReport, Emission, OccupancyReport, Settings, Status

# ZeroMQ subscribes by prefix, so no topic may start with another.
TOPICS: dict[str, type] = {
    "sweep": Sweep,
    "occupancy": OccupancyReport,
    "design": DesignReport,
    "lease": Lease,
    "assessment": Assessment,
    "emission": Emission,
    "snapshots": Snapshots,
    "detections": DetectionReport,
    "tracks": TrackReport,
    "interference": InterferenceReport,
    "survey": Survey,
    "settings": Settings,
    "status": Status,
}
TOPIC_OF = {body: topic for topic, body in TOPICS.items()}
