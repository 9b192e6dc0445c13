"""Draws a run's speed, yaw rate, inliers and status over time."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radar_odometry.core.arrays import Bools, Floats, Ints
from radar_odometry.core.atomic import write_atomically
from radar_odometry.core.geometry import between, yaw_of
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.estimate import Status
from radar_odometry.evaluation.pairing import covered_by, positions_at
from radar_odometry.evaluation.plan_view import (
    BACKGROUND,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    TEXT,
    dark_figure,
    png_of,
)

_STATUS_COLOURS = {Status.TRACKING: GREEN, Status.COASTING: RED, Status.INITIALIZING: GREY}
_MAP_COLOURS = {
    "localized": GREEN,
    "mapping": BLUE,
    "outside": ORANGE,
    "lost": RED,
    "searching": GREY,
}
_LONGEST_STEP_S = 10.0  # 40 scans; drawn to scale, a longer one would leave little of the rest
_NOMINAL_PERIOD_S = 0.25  # a 4 Hz radar's; the width given to a jump, and to a lone scan
_TRUTH_BASELINE_NS = 10**9  # one step of an ordinary GPS; over less, its noise hides the speed


def draw_timeline(path: Path, title: str, scans: NDArray[Any], truth: Trajectory | None) -> None:
    """Save a PNG with one panel each for speed, yaw rate, inliers, status and any map's state.

    Args:
        path: The picture's file.
        title: Its heading.
        scans: (N,), the rows of `scans.csv`, with its columns as fields.
        truth: On the estimate's clock, in any frame.
    """
    seconds, jumps = drawn_seconds(scans["stamp_ns"])
    edges = np.r_[seconds[0] - _NOMINAL_PERIOD_S, seconds]
    figure = dark_figure((11, 7.5))
    has_map = "map_state" in (scans.dtype.names or ())
    heights = [6, 6, 4, 1, 1.5] if has_map else [6, 6, 4, 1]
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    speed_axes, turn_axes, inlier_axes, status_axes = panels[:4]

    if truth:
        true_speeds, true_yaw_rates = true_rates(truth, scans["stamp_ns"])
        speed_axes.plot(seconds, true_speeds, color=BLUE, linewidth=2.5, label="truth")
        if truth.has_headings:
            turn_axes.plot(seconds, np.degrees(true_yaw_rates), color=BLUE, linewidth=2.5)
    # An initializing scan has no twist.
    known = np.where(scans["status"] == Status.INITIALIZING, np.nan, 1.0)
    speeds = known * np.hypot(scans["vx"], scans["vy"])
    _plot_with_band(speed_axes, seconds, speeds, np.hypot(scans["sigma_vx"], scans["sigma_vy"]))
    yaw_rates = known * np.degrees(scans["yaw_rate"])
    _plot_with_band(turn_axes, seconds, yaw_rates, np.degrees(scans["sigma_yaw_rate"]))

    inlier_axes.plot(seconds, scans["keypoints"], color=GREY, linewidth=1, label="keypoints")
    inlier_axes.plot(seconds, scans["inliers"], color=ORANGE, linewidth=1, label="inliers")
    inlier_axes.set_ylim(bottom=0)

    _plot_states(status_axes, edges, scans["status"], _STATUS_COLOURS)
    if has_map:
        _plot_states(panels[-1], edges, scans["map_state"], _MAP_COLOURS)
    panels[-1].set_xlabel("time (s)", color=TEXT)

    if jumps.any():
        for axes in (speed_axes, turn_axes, inlier_axes):
            label = "jump in the stamps" if axes is speed_axes else None
            on_axes = axes.get_xaxis_transform()
            axes.vlines(seconds[jumps], 0, 1, PINK, "dotted", label=label, transform=on_axes)
    names = ("speed (m/s)", "yaw rate (°/s)", "count", "status", "map")
    for axes, name in zip(panels, names, strict=False):
        _style(axes, name)
    figure.suptitle(title, color=TEXT, fontsize=11, parse_math=False)
    write_atomically(path, png_of(figure, 110))


def drawn_seconds(stamps_ns: Ints) -> tuple[Floats, Bools]:
    """Each scan's place (N,) on the time axis, and whether the stamps jump just before it (N,).

    A step backwards, or far forwards, is closed up, so that one stray stamp cannot fill the axis.
    """
    steps = np.diff(stamps_ns) * 1e-9
    jumps = (steps <= 0) | (steps > _LONGEST_STEP_S)
    seconds = np.r_[0.0, np.cumsum(np.where(jumps, _NOMINAL_PERIOD_S, steps))]
    return seconds, np.r_[False, jumps]


def true_rates(truth: Trajectory, stamps_ns: Ints) -> tuple[Floats, Floats]:
    """The truth's speed in m/s and yaw rate in rad/s around each stamp (N,); NaN in its gaps."""
    before_ns = stamps_ns - _TRUTH_BASELINE_NS // 2
    after_ns = stamps_ns + _TRUTH_BASELINE_NS // 2
    covered = covered_by(truth, before_ns) & covered_by(truth, after_ns)
    baseline_s = np.where(covered, _TRUTH_BASELINE_NS * 1e-9, np.nan)
    moves = positions_at(truth, after_ns) - positions_at(truth, before_ns)
    turns = yaw_of(between(truth.at(before_ns), truth.at(after_ns)))
    return np.linalg.norm(moves, axis=1) / baseline_s, turns / baseline_s


def _plot_with_band(axes: Any, seconds: Floats, values: Floats, sigmas: Floats) -> None:
    axes.plot(seconds, values, color=ORANGE, linewidth=1, label="estimate")
    # The values set the scale, since a coasting scan's band can be far wider than they are.
    axes.set_ylim(axes.get_ylim())
    low = values - 2 * sigmas
    high = values + 2 * sigmas
    axes.fill_between(seconds, low, high, color=ORANGE, alpha=0.3, linewidth=0, label="±2σ")


def _plot_states(
    axes: Any, edges: Floats, states: NDArray[Any], colours: Mapping[Any, str]
) -> None:
    for state, colour in colours.items():
        if spans := _spans(edges, states == state):
            # The outline keeps one scan visible among thousands.
            axes.broken_barh(spans, (0, 1), color=colour, linewidth=0.6, label=state)
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, 1), yticks=[])


def _spans(edges: Floats, chosen: Bools) -> list[tuple[float, float]]:
    """The start and length of each run of chosen scans (N,), which lie between edges (N + 1,)."""
    changes = edges[np.flatnonzero(np.diff(np.r_[False, chosen, False]))]
    return [(start, end - start) for start, end in changes.reshape(-1, 2)]


def _style(axes: Any, name: str) -> None:
    axes.set_facecolor(BACKGROUND)
    axes.set_ylabel(name, color=TEXT)
    axes.tick_params(colors=TEXT)
    axes.grid(color=GREY, alpha=0.25)
    axes.legend(
        loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, labelcolor=TEXT, fontsize=9
    )
