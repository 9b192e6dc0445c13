"""Settings of the orientation graph, apart from it so that reading them does not load GTSAM."""

from dataclasses import dataclass

from radar_odometry.core.settings import Section, setting


@dataclass(frozen=True)
class OrientationGraphConfig(Section):
    """R³O's keyframes and their graph. The symbols are those of its Table I."""

    window: int = setting(6, "Scans that are compared with one reference scan", "", (1, 12))
    keyframes: bool = setting(True, "Keep only scans whose turn from the reference is certain")
    fixed_threshold: float = setting(1.8, "Largest Tukey scale of a keyframe", "°", (0.01, 90.0))
    adaptive_threshold: float = setting(
        3.5, "β: the same, as a multiple of the window's smallest", "", (1.0, 100.0)
    )
    graph: bool = setting(True, "Refine the headings over all pairs of the window's kept scans")
    cauchy: float = setting(0.01, "c of the graph's Cauchy loss", "", (1e-4, 100.0))
    longitudinal_only: bool = setting(False, "Drop sideways motion, as suits a car's rear axle")
    arcs: bool = setting(True, "With that, a step is an arc, not a line along its last heading")
    median_start: bool = setting(True, "Start the graph from all pairs, not the reference's alone")
    incremental: bool = setting(True, "Solve the window at every scan, not only when it is full")
    smooth: bool = setting(True, "Take up the window's corrections gradually, so no pose jumps")
    revise: bool = setting(False, "A run writes the closed windows' poses, not the first estimates")
