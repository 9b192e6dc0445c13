"""Draws trajectories over the radar's map."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.atomic import write_atomically
from radar_odometry.core.geometry import inverse, rigid_fit
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.evaluation.pairing import paired
from radar_odometry.evaluation.plan_view import BLUE, GREEN, ORANGE, PINK, PlanView
from radar_odometry.evaluation.radar_map import RadarMap

_MARGIN = 60.0  # metres around the path, which hold most of the returns
_ASPECTS = (0.55, 1.0)  # height over width: from a wide screen's to a square
_GAP_STEPS = 4  # times the usual step between poses; a few lost scans are no gap


def aligned_truth(
    estimate: Trajectory, truth: Trajectory, T_world_odom: Floats | None = None
) -> Trajectory:
    """The truth in the estimate's frame: from the same first pose, or, for a track, best fitted.

    Both must be on one clock. If `T_world_odom` (3, 3) is known, the truth is only moved by that.
    """
    ours, theirs = paired(estimate, truth)
    if T_world_odom is not None:
        T_odom_world = inverse(T_world_odom)
    elif theirs.has_headings:
        T_odom_world = ours.poses[0] @ inverse(theirs.poses[0])
    else:
        T_odom_world = rigid_fit(ours.poses[:, :2, 2], theirs.poses[:, :2, 2])
    return Trajectory(theirs.stamps_ns, T_odom_world @ theirs.poses)


def draw_run(
    path: Path,
    title: str,
    radar_map: RadarMap,
    estimates: Mapping[str, Trajectory],
    truth: Trajectory | None = None,
) -> None:
    """Save a PNG of named estimates and the aligned truth, all in the map's frame."""
    trajectories = [*estimates.values(), *([truth] if truth else [])]
    xy = np.concatenate([trajectory.poses[:, :2, 2] for trajectory in trajectories])
    centre = (xy.min(0) + xy.max(0)) / 2
    width, height = np.ptp(xy, axis=0) + 2 * _MARGIN * radar_map.scale
    aspect = float(np.clip(height / width, *_ASPECTS))
    half = max(width, height / aspect) / 2 * np.array([1.0, aspect])

    view = PlanView((9, 8.3 * aspect + 1))
    axes = view.axes
    density = np.log1p(radar_map.hits)
    reach = radar_map.reach
    x, y = radar_map.centre
    axes.imshow(
        np.ma.masked_equal(density, 0),
        cmap="gray",
        vmin=-0.3,
        vmax=float(np.percentile(density[density > 0], 97)) if density.any() else 1.0,
        origin="lower",
        extent=(x - reach, x + reach, y - reach, y + reach),
        interpolation_stage="data",  # Resampling the colours instead takes 300 MB.
    )
    if truth:
        axes.plot(*broken_at_gaps(truth).T, color=BLUE, linewidth=3.5, label="truth")
    for (name, estimate), colour in zip(estimates.items(), (ORANGE, GREEN, PINK), strict=False):
        axes.plot(*broken_at_gaps(estimate).T, color=colour, linewidth=1.6, label=name)
    axes.plot(*xy[0], "o", color="white", markersize=5, label="start")

    axes.set_xlim(centre[0] - half[0], centre[0] + half[0])
    axes.set_ylim(centre[1] - half[1], centre[1] + half[1])
    write_atomically(path, view.png(130, title))


def broken_at_gaps(path: Trajectory) -> Floats:
    """Positions (M, 2) with a row of NaN in each gap, so that no line is drawn across it."""
    steps = np.abs(np.diff(path.stamps_ns))
    gaps = np.flatnonzero(steps > _GAP_STEPS * np.median(steps if len(steps) else [0]))
    return np.insert(path.poses[:, :2, 2], gaps + 1, np.nan, axis=0)
