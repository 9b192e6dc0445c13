"""Back end `sliding_window`: HERO's continuous-time estimate over the last few scans.

`back_end.py` keeps the window and matches each new scan into it. `graph.py` builds and solves the
factor graph, for odometry and for the E-step of training. `match_factor.py` and
`motion_factor.py` are its factors.
"""

from radar_odometry.backends.pairwise.back_end import Matcher
from radar_odometry.backends.pairwise.ransac import RansacConfig
from radar_odometry.backends.sliding_window.config import SlidingWindowConfig
from radar_odometry.core.matches import Matches
from radar_odometry.core.motion import MotionConfig
from radar_odometry.core.protocols import BackEnd, BackEndPart


def _build(
    match: Matcher, config: SlidingWindowConfig, ransac: RansacConfig, motion: MotionConfig
) -> BackEnd:
    from radar_odometry.backends.sliding_window.back_end import SlidingWindow  # Loads GTSAM.

    return SlidingWindow(match, config, ransac, motion)


PART = BackEndPart(Matches, _build, {"sliding_window": SlidingWindowConfig, "ransac": RansacConfig})
