"""Draws several methods together, on white, as PNG and PDF."""

from collections.abc import Mapping, Sequence
from io import BytesIO
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.atomic import write_atomically
from radar_odometry.core.geometry import rigid_fit, transform
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.evaluation.fonts import fit_fonts
from radar_odometry.evaluation.metrics import absolute_error, segment_errors, segments
from radar_odometry.evaluation.pairing import paired
from radar_odometry.evaluation.picture import broken_at_gaps

Pair = tuple[Trajectory, Trajectory]
"""An estimate and its truth, at the same instants."""

# Okabe and Ito's colours, which the colour-blind can tell apart. In grey, the dashes differ.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^vDPX*<>"
_SPEED_BIN = 2.0  # m/s, as in KITTI's plots


class ComparisonPictures:
    """Each method has one look in all the pictures of a folder."""

    def __init__(self, folder: Path, methods: Sequence[str]) -> None:
        self._folder = folder
        looks = zip(methods, cycle(_COLOURS), cycle(_DASHES), cycle(_MARKERS))
        self._looks = {
            method: {"label": method, "color": colour, "linestyle": dashes, "marker": marker}
            for method, colour, dashes, marker in looks
        }

    def draw_paths(
        self, name: str, runs: Mapping[str, tuple[Trajectory, Trajectory | None]]
    ) -> None:
        """Draw one sequence: each method's path, with the truth on that path's clock, if any.

        The paths are fitted to the truth as for the ATE, and a second panel has what is left.
        """
        has_truth = any(truth for _, truth in runs.values())
        figure = _figure((7.0, 7.5 if has_truth else 5.5))
        if has_truth:
            plan, errors = figure.subplots(2, height_ratios=[5, 2])
            errors.set(xlabel="distance driven (m)", ylabel="position error (m)")
        else:
            plan = figure.subplots()
        origin = None
        for method, (path, truth) in runs.items():
            look = self._looks[method] | {"marker": "", "linewidth": 1.2}
            xy = broken_at_gaps(path)
            if truth:
                ours, theirs = paired(path, truth)
                true_xy = theirs.poses[:, :2, 2]
                if origin is None:  # A grid's coordinates run to millions.
                    origin = true_xy[0]
                    shown = broken_at_gaps(theirs) - origin
                    plan.plot(*shown.T, color="0.75", linewidth=4, label="truth", zorder=1)
                    plan.plot(0, 0, "ko", markersize=4, label="start", zorder=3)
                T_truth_odom = rigid_fit(true_xy - origin, ours.poses[:, :2, 2])
                xy = transform(T_truth_odom, xy)
                left = transform(T_truth_odom, ours.poses[:, :2, 2]) - (true_xy - origin)
                errors.plot(theirs.distances(), np.hypot(*left.T), **look)
                errors.set_ylim(0, 1.05 * errors.dataLim.ymax + 1e-3)
            elif has_truth:
                look["label"] = f"{method} (not fitted)"
            plan.plot(*xy.T, **look)
        plan.set(xlabel="x (m)", ylabel="y (m)")
        plan.set_aspect("equal", "datalim")
        plan.set_title(name, parse_math=False)
        self._save(figure, f"paths_{name}")

    def draw_errors(self, pairs: Mapping[str, Sequence[Pair]], step: int) -> None:
        """Draw each method's errors on KITTI's segments, against their length and their speed.

        Drift needs headings. If no truth has any, each segment's own ATE is drawn.
        """
        has_headings = any(theirs.has_headings for each in pairs.values() for _, theirs in each)
        labels = ["drift (%)", "rotation (°/100 m)"] if has_headings else ["a segment's ATE (m)"]
        figure = _figure((7.0, 0.8 + 2.4 * len(labels)))
        panels = figure.subplots(len(labels), 2, sharex="col", sharey="row", squeeze=False)
        for method, each in pairs.items():
            parts = [
                _segments(*pair, step) for pair in each if pair[1].has_headings == has_headings
            ]
            if not sum(map(len, parts)):
                continue
            lengths, speeds, *measures = np.concatenate(parts).T
            for row, errors in zip(panels, measures, strict=True):
                for axes, keys in zip(row, (lengths, speeds), strict=True):
                    distinct = np.unique(keys)
                    means = [errors[keys == key].mean() for key in distinct]
                    axes.plot(distinct, means, linewidth=1.2, markersize=4, **self._looks[method])
        if not panels[0, 0].lines:
            return
        for (axes, _), label in zip(panels, labels, strict=True):
            axes.set(ylabel=label, ylim=(0, None))
        panels[-1, 0].set_xlabel("length of the segment (m)")
        panels[-1, 1].set_xlabel("mean speed (m/s)")
        self._save(figure, "errors")

    def _save(self, figure: Any, name: str) -> None:
        from matplotlib import rc_context

        for axes in figure.axes:
            axes.grid(color="0.9")
            fit_fonts(axes.title)
        entries = figure.axes[0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
        for kind in ("png", "pdf"):
            content = BytesIO()
            with rc_context({"pdf.fonttype": 42}):  # IEEE refuses the default, Type 3 fonts.
                figure.savefig(content, format=kind, dpi=200)
            write_atomically(self._folder / f"{name}.{kind}", content.getvalue())


def _figure(inches: tuple[float, float]) -> Any:
    from matplotlib.figure import Figure  # Slow to load, and most commands draw nothing.

    return Figure(figsize=inches, facecolor="white", layout="constrained")


def _segments(ours: Trajectory, theirs: Trajectory, step: int) -> Floats:
    """A row for each segment: its length, its speed's bin, and its two drifts or its ATE."""
    starts, ends, lengths = segments(theirs.poses, step)
    seconds = np.abs(np.diff(theirs.stamps_ns, prepend=theirs.stamps_ns[0])).cumsum() * 1e-9
    speeds = _SPEED_BIN * np.rint(lengths / (seconds[ends] - seconds[starts]) / _SPEED_BIN)
    if theirs.has_headings:
        return np.column_stack([lengths, speeds, *segment_errors(ours.poses, theirs.poses, step)])
    spans = map(slice, starts, ends + 1)
    return np.c_[lengths, speeds, [absolute_error(ours.poses[s], theirs.poses[s]) for s in spans]]
