"""Back end `orientation_graph`: R³O's keyframes, and the graph of their headings.

`back_end.py` gives a pose for each scan. `keyframe_window.py` refines the recent poses, by the
keyframe selection and the graph in `keyframes.py`.
"""

from collections.abc import Callable

from radar_odometry.backends.orientation_graph.config import OrientationGraphConfig
from radar_odometry.core.image_match import ImageMatch
from radar_odometry.core.motion import MotionConfig
from radar_odometry.core.protocols import BackEnd, BackEndPart


def _build(
    match: Callable[..., ImageMatch], config: OrientationGraphConfig, motion: MotionConfig
) -> BackEnd:
    from radar_odometry.backends.orientation_graph.back_end import OrientationGraph  # Loads GTSAM.

    return OrientationGraph(match, config, motion)


PART = BackEndPart(ImageMatch, _build, {"orientation_graph": OrientationGraphConfig})
