"""Every figure that applies to an estimate and its truth."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from radar_odometry.core.geometry import yaw_of
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.evaluation import metrics
from radar_odometry.evaluation.alignment import GRID_STEP, align
from radar_odometry.evaluation.metrics import DEFAULT_STEP, absolute_error
from radar_odometry.evaluation.miscalibration import check_frames, is_turned
from radar_odometry.evaluation.pairing import covered_by, on_estimate_clock, paired, positions_at
from radar_odometry.io.formats.tracks import is_constant

MAX_OFFSET_S = 40.0  # covers the 37 s between TAI and UTC, and the 18 s between GPS time and UTC
_SEARCHED_S = 45.0  # so that an offset at the limit has worse ones on both sides
_FAR_BETTER = 0.5  # of the ATE; shifting a truth that is on time gains far less
_LEAST_GAIN_M = 0.1  # of ATE; about the noise of the Oxford truth over one step
_NO_BETTER = 0.95  # of the ATE; drift alone lets a shift gain a few percent


@dataclass(frozen=True)
class Score:
    """Figures by their keys in `metrics.json`, and what a reader should know about them."""

    figures: dict[str, float]
    notes: tuple[str, ...]

    @property
    def time_offset_s(self) -> float:
        """The seconds that were taken off the truth's stamps."""
        return self.figures.get("time_offset_s", 0.0)


def score(
    estimate: Trajectory,
    truth: Trajectory,
    step: int = DEFAULT_STEP,
    time_offset_s: float | None = None,
) -> Score:
    """Drift, ATE and RPE. Raises `InputError` if the two cannot be compared.

    Args:
        estimate: The poses to score.
        truth: On its own clock.
        step: Poses between the starts of drift segments.
        time_offset_s: The truth's stamp minus the estimate's for the same instant. If None, it is
            searched for where the truth has positions only or is a GPS's, and is zero otherwise.
    """
    if not (estimate.has_times and truth.has_times):
        if time_offset_s:
            raise InputError("--time-offset needs times, and poses without times pair by row")
        return _score_on_one_clock(estimate, truth, step)
    if time_offset_s is None:
        time_offset_s, note = _find_clock_offset(estimate, truth)
        if truth.has_headings and not truth.from_gps:
            return _score_unshifted(estimate, truth, step, time_offset_s)
        truth = truth.with_notes(note) if note else truth
    scored = _score_on_one_clock(estimate, on_estimate_clock(truth, time_offset_s), step)
    return Score(scored.figures | {"time_offset_s": time_offset_s}, scored.notes)


def summary(figures: Mapping[str, float]) -> str:
    """The figures in one line of words."""
    parts = {
        "drift_percent": "drift {drift_percent:.3f} %, {drift_deg_per_100m:.3f} °/100 m",
        "ate_m": "ATE {ate_m:.3f} m",
        "rpe_m": "RPE {rpe_m:.3f} m, {rpe_deg:.3f}°",
        "time_offset_s": "time offset {time_offset_s:+.3f} s",
    }
    return "; ".join(text.format(**figures) for key, text in parts.items() if key in figures)


def _find_clock_offset(estimate: Trajectory, truth: Trajectory) -> tuple[float, str]:
    """Of the offsets that `align` leaves open, the one with the least ATE; and a note, if any."""
    found = align(estimate, truth, (-_SEARCHED_S, _SEARCHED_S))
    if found is None or abs(found.offset) > MAX_OFFSET_S:
        return 0.0, (
            f"no clock offset within ±{MAX_OFFSET_S:g} s stands out, so none is applied: the "
            "drive is too short, too steady or tracked too badly to show one; give --time-offset "
            "if you know it"
        )
    bounds = np.add(found.bounds, [-2 * GRID_STEP, 2 * GRID_STEP])
    # The poses must stay the same as the offset varies.
    early, late = (covered_by(truth, estimate.stamps_ns + round(s * 1e9)) for s in bounds)
    ours = estimate.subset(early & late if (early & late).sum() > 2 else early | late)

    def ate(offset_s: float) -> float:
        true_positions = positions_at(truth, ours.stamps_ns + round(offset_s * 1e9))
        return float(np.linalg.norm(metrics.aligned_errors(ours.poses[:, :2, 2], true_positions)))

    best = minimize_scalar(ate, bounds=bounds, method="bounded", options={"xatol": 1e-4})
    is_small = abs(best.x) * 1e9 < np.median(np.diff(estimate.stamps_ns))
    offset_s = 0.0 if is_small and best.fun > _NO_BETTER * ate(0.0) else round(float(best.x), 3)
    several = "several clock offsets fit, and the smallest is applied; give --time-offset to choose"
    return offset_s + 0.0, "" if found.is_unique else several  # Adding zero turns -0.0 into 0.0.


def _score_unshifted(estimate: Trajectory, truth: Trajectory, step: int, offset_s: float) -> Score:
    """The score on the truth's own stamps, which says so if this offset would fit far better."""
    ours, theirs = paired(estimate, on_estimate_clock(truth, offset_s))
    shifted_ate = absolute_error(ours.poses, theirs.poses)
    advice = f"with --time-offset {offset_s:.3f} the ATE would be {shifted_ate:.3f} m"
    ate = np.inf
    if covered_by(truth, estimate.stamps_ns).sum() > 1:
        ate = absolute_error(*(side.poses for side in paired(estimate, truth)))
    if shifted_ate > min(_FAR_BETTER * ate, ate - _LEAST_GAIN_M):
        return _score_on_one_clock(estimate, truth, step)
    note = f"the truth seems to be on another clock: {advice}"
    try:
        return _score_on_one_clock(estimate, truth.with_notes(note), step)
    except InputError as error:
        raise InputError(f"{error}; {note}") from error


def _score_on_one_clock(estimate: Trajectory, truth: Trajectory, step: int) -> Score:
    ours, theirs = paired(estimate, truth)
    notes = [*estimate.notes, *truth.notes]
    true_turn = np.ptp(np.unwrap(yaw_of(theirs.poses)))
    if ours.has_headings and is_constant(yaw_of(ours.poses)) and true_turn > np.radians(1):
        ours = replace(ours, has_headings=False)
        notes.append("the estimate's headings never change, so only its positions are used")
    notes += check_frames(ours, theirs)
    if len(ours) < len(estimate):
        notes.append(f"the truth covers {len(ours)} of {len(estimate)} poses; only those count")
    figures = {}
    has_headings = ours.has_headings and theirs.has_headings and not is_turned(ours, theirs)
    if not has_headings:
        notes.append("no drift or RPE: they need headings, and a track has positions only")
    elif rates := metrics.drift(ours.poses, theirs.poses, step):
        figures["drift_percent"], figures["drift_deg_per_100m"] = rates
    else:
        length = theirs.distances()[-1]
        notes.append(
            f"no drift: it is measured over 100 m or more, and the drive is {length:.1f} m"
        )
    figures["ate_m"] = absolute_error(ours.poses, theirs.poses)
    if has_headings:
        metres, degrees = metrics.step_errors(ours.poses, theirs.poses)
        figures["rpe_m"] = float(metres.mean())
        figures["rpe_deg"] = float(degrees.mean())
    return Score(figures, tuple(notes))
