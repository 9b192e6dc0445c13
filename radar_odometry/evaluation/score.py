"""Every figure that applies to an estimate and its truth."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from radar_odometry.core.geometry import yaw_of
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.evaluation.clock_offset import (
    MAX_OFFSET_S,
    find_clock_offset,
    on_estimate_clock,
)
from radar_odometry.evaluation.metrics import DEFAULT_STEP, absolute_error, drift, step_errors
from radar_odometry.evaluation.miscalibration import (
    LARGEST_SCORED_ANGLE,
    angle_note,
    calibration_notes,
    check_frames,
    travel_angle,
)
from radar_odometry.evaluation.pairing import covered_by, paired
from radar_odometry.evaluation.readings import choose_reading
from radar_odometry.io.truth_checks.headings import is_constant

_FAR_BETTER = 0.5  # of the ATE; shifting a truth that is on time gains far less
_LEAST_GAIN_M = 0.1  # of ATE; about the noise of the Oxford truth over one step
_NO_BETTER = 0.95  # of the ATE; drift alone lets a shift gain a few percent
_MIRROR = np.diag([1.0, -1.0, 1.0])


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
    truth = choose_reading(estimate, truth, time_offset_s)
    if not (estimate.has_times and truth.has_times):
        if time_offset_s:
            raise InputError(
                "--time-offset needs times, and poses without times pair by row; give both as TUM "
                "files"
            )
        return _score_on_one_clock(estimate, truth, step)
    if time_offset_s is not None:
        return _score_at_offset(estimate, truth, step, time_offset_s)
    if truth.has_headings and not truth.from_gps:
        return _score_unshifted(estimate, truth, step)
    return _score_at_best_offset(estimate, truth, step)


def summary(figures: Mapping[str, float]) -> str:
    """The figures in one line of words."""
    parts = {
        "drift_percent": "drift {drift_percent:.3f} %, {drift_deg_per_100m:.3f} °/100 m",
        "ate_m": "ATE {ate_m:.3f} m",
        "rpe_m": "RPE {rpe_m:.3f} m, {rpe_deg:.3f}°",
        "time_offset_s": "time offset {time_offset_s:+.3f} s",
    }
    return "; ".join(text.format(**figures) for key, text in parts.items() if key in figures)


def _score_at_best_offset(estimate: Trajectory, truth: Trajectory, step: int) -> Score:
    found = find_clock_offset(estimate, truth)
    if found is None:
        # A mirror image fits at no offset, and at a wrong one it is not recognised.
        mirrored = replace(estimate, poses=_MIRROR @ estimate.poses @ _MIRROR)
        if mirror_offset := find_clock_offset(mirrored, truth):
            check_frames(*paired(estimate, on_estimate_clock(truth, mirror_offset.seconds)))
        note = (
            f"no clock offset within ±{MAX_OFFSET_S:g} s stands out, so none is applied: the drive "
            "is too short, too steady or tracked too badly to show one; give --time-offset if you "
            "know it"
        )
        return _with_note(_score_at_offset(estimate, truth, step, 0.0), note)
    scored = _score_at_offset(estimate, truth, step, found.seconds)
    if found.is_unique:
        return _unshifted_if_as_good(estimate, truth, step, scored)
    # The mirror image of a slalom is the same slalom half a period later.
    if covered_by(truth, estimate.stamps_ns).sum() > 1:
        check_frames(*paired(estimate, truth))
    note = "several clock offsets fit, and the smallest is applied; give --time-offset to choose"
    return _with_note(scored, note)


def _unshifted_if_as_good(
    estimate: Trajectory, truth: Trajectory, step: int, shifted: Score
) -> Score:
    """The score at offset 0 if the shift is less than a step and gains next to nothing."""
    if abs(shifted.time_offset_s) * 1e9 < np.median(np.diff(estimate.stamps_ns)):
        unshifted = _score_at_offset(estimate, truth, step, 0.0)
        if shifted.figures["ate_m"] > _NO_BETTER * unshifted.figures["ate_m"]:
            return unshifted
    return shifted


def _score_unshifted(estimate: Trajectory, truth: Trajectory, step: int) -> Score:
    """The score on the truth's own stamps, which says so if a shift would fit far better."""
    found = find_clock_offset(estimate, truth)
    if found is None:
        return _score_on_one_clock(estimate, truth, step)
    ours, theirs = paired(estimate, on_estimate_clock(truth, found.seconds))
    shifted_ate = absolute_error(ours.poses, theirs.poses)
    advice = f"with --time-offset {found.seconds:.3f} the ATE would be {shifted_ate:.3f} m"
    try:
        ours, theirs = paired(estimate, truth)
    except InputError as error:
        raise InputError(f"{error}: {advice}") from error
    ate = absolute_error(ours.poses, theirs.poses)
    if shifted_ate > min(_FAR_BETTER * ate, ate - _LEAST_GAIN_M):
        return _score_on_one_clock(estimate, truth, step)
    note = f"the truth seems to be on another clock: {advice}"
    try:
        return _with_note(_score_on_one_clock(estimate, truth, step), note)
    except InputError as error:
        raise InputError(f"{error}; or {note}") from error


def _score_at_offset(estimate: Trajectory, truth: Trajectory, step: int, offset_s: float) -> Score:
    scored = _score_on_one_clock(estimate, on_estimate_clock(truth, offset_s), step)
    return Score(scored.figures | {"time_offset_s": offset_s}, scored.notes)


def _score_on_one_clock(estimate: Trajectory, truth: Trajectory, step: int) -> Score:
    ours, theirs = paired(estimate, truth)
    notes = [*estimate.notes, *truth.notes]
    if reason := _why_headings_cannot_compare(ours, theirs):
        ours = replace(ours, has_headings=False)
        notes.append(reason)
    check_frames(ours, theirs)
    notes += calibration_notes(ours, theirs)
    figures = {}
    if len(ours) < len(estimate):
        notes.append(f"the truth covers {len(ours)} of {len(estimate)} poses; only those count")
    has_headings = ours.has_headings and theirs.has_headings
    if not has_headings:
        notes.append("no drift or RPE: they need headings, and a track has positions only")
    elif rates := drift(ours.poses, theirs.poses, step):
        figures["drift_percent"], figures["drift_deg_per_100m"] = rates
    else:
        notes.append(
            f"no drift: it is measured over 100 m or more, and the drive is "
            f"{theirs.distances()[-1]:.1f} m long"
        )
    figures["ate_m"] = absolute_error(ours.poses, theirs.poses)
    if has_headings:
        metres, degrees = step_errors(ours.poses, theirs.poses)
        figures["rpe_m"] = float(metres.mean())
        figures["rpe_deg"] = float(degrees.mean())
    return Score(figures, tuple(notes))


def _why_headings_cannot_compare(estimate: Trajectory, truth: Trajectory) -> str:
    """A note if a pair's headings say nothing about the odometry; otherwise empty."""
    if not (estimate.has_headings and truth.has_headings):
        return ""
    true_turn = np.ptp(np.unwrap(yaw_of(truth.poses)))
    if is_constant(yaw_of(estimate.poses)) and true_turn > np.radians(1):
        return "the estimate's headings never change, so only its positions are used"
    angle = travel_angle(estimate, truth)
    return angle_note(angle) if truth.from_gps and abs(angle) > LARGEST_SCORED_ANGLE else ""


def _with_note(scored: Score, note: str) -> Score:
    return Score(scored.figures, (*scored.notes, note))
