"""Every figure that applies to an estimate and its truth."""

from dataclasses import dataclass

from radar_odometry.evaluation.metrics import DEFAULT_STEP, absolute_error, drift, step_errors
from radar_odometry.evaluation.pairing import check_frames, paired
from radar_odometry.trajectory import Trajectory


@dataclass(frozen=True)
class Score:
    """Figures by their keys in `metrics.json`, and what a reader should know about them."""

    figures: dict[str, float]
    notes: tuple[str, ...]


def score(estimate: Trajectory, truth: Trajectory, step: int = DEFAULT_STEP) -> Score:
    """Drift, ATE and RPE. Raises `InputError` if the two cannot be compared."""
    ours, theirs = paired(estimate, truth)
    check_frames(ours, theirs)
    figures, notes = {}, [*estimate.notes, *truth.notes]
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
        figures["rpe_m"], figures["rpe_deg"] = float(metres.mean()), float(degrees.mean())
    return Score(figures, tuple(notes))


def summary(figures: dict[str, float]) -> str:
    """The figures in one line of words."""
    parts = {
        "drift_percent": "drift {drift_percent:.3f} %, {drift_deg_per_100m:.3f} °/100 m",
        "ate_m": "ATE {ate_m:.3f} m",
        "rpe_m": "RPE {rpe_m:.3f} m, {rpe_deg:.3f}°",
    }
    return "; ".join(text.format(**figures) for key, text in parts.items() if key in figures)
