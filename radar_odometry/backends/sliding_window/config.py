"""Settings of the sliding window, apart from it so that reading them does not load GTSAM."""

from dataclasses import dataclass

from radar_odometry.backends.pairwise.match_fit import CORRELATION, INLIER_GATE
from radar_odometry.core.settings import Section, setting


@dataclass(frozen=True)
class SlidingWindowConfig(Section):
    """HERO's estimator."""

    size: int = setting(4, "Scans in the window", "", (2, 12))
    ransac: bool = setting(
        True, "Give the graph RANSAC's inliers only; RANSAC gives the start either way"
    )
    links: str = setting(
        "chain",
        "chain matches a new scan into the previous and the first; first matches every scan into "
        "the first anew, as HERO does",
        choices=("chain", "first"),
    )
    sideways_share: float = setting(
        1.0, "The prior's sideways acceleration, over motion.linear_acceleration", "", (1e-4, 1.0)
    )
    robust_width: float = setting(
        INLIER_GATE, "c² of the Geman-McClure cost", "squared sigmas", (0.01, 1e6)
    )
    correlation: float = setting(
        CORRELATION, "Divides each match's cost, since neighbours share errors", "", (1.0, 100.0)
    )
