"""Back end `local_map`: each cloud is registered to a rolling map of those before it."""

from radar_odometry.backends.local_map.back_end import LocalMap, LocalMapConfig
from radar_odometry.core.cloud import Alignments
from radar_odometry.core.protocols import BackEndPart

PART = BackEndPart(Alignments, LocalMap, {"local_map": LocalMapConfig})
