"""Checks a trajectory's headings against its own direction of travel."""

from dataclasses import replace
from math import dist

import numpy as np

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.geometry import se2, wrap, xy_yaw
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.formats.tracks import poses_along
from radar_odometry.io.truth_checks.source import Source

_SPACING_M = 2.0  # more than a standing GPS jitters, and less than a bend
_MIN_WAYPOINTS = 8  # fewer can fit a wrong reading by chance
_CLEARLY_BETTER = 1 / 3  # of a misfit; on real drives the right reading has under a tenth
_NEGLIGIBLE = np.radians(0.2)  # a misfit that adds under 0.4 % to the drift


def waypoints(positions: Floats, spacing: float = _SPACING_M) -> Ints:
    """The indices of positions (N, 2 or 3) that are each `spacing` or more from the one before."""
    points = positions.tolist()
    chosen = [0]
    for index, point in enumerate(points):
        if dist(point, points[chosen[-1]]) >= spacing:
            chosen.append(index)
    return np.array(chosen)


class Travel:
    """The direction of travel along a path, against which headings can be tried.

    It is sampled by distance, so standstills and turns on the spot have no say.
    """

    def __init__(self, positions: Floats) -> None:
        indices = waypoints(positions)
        dx, dy = (positions[indices[2:]] - positions[indices[:-2]]).T
        self.indices = indices[1:-1]
        """(M,), the poses at which the direction is known."""
        self._courses = np.arctan2(dy, dx)
        self._count = len(positions)

    def slip(self, yaws: Floats) -> float:
        """The mean angle from headings (N,) to the line of travel, in [-pi/2, pi/2].

        Angles are doubled for the mean, so that reversing counts as driving forwards does.
        """
        return float(np.angle(np.exp(2j * (self._courses - yaws[self.indices])).sum()) / 2)

    def misfit(self, yaws: Floats) -> float:
        """Mean radians by which headings (N,) are off the line of travel, besides a constant."""
        doubled = 2 * (self._courses - yaws[self.indices] - self.slip(yaws))
        return float(np.abs(wrap(doubled)).sum() / 2 / max(len(doubled), 1))

    @property
    def bend(self) -> float:
        """The misfit of a heading that never changes."""
        return self.misfit(np.zeros(self._count))

    def follows(self, yaws: Floats) -> bool:
        """Whether the path bends, and the headings (N,) clearly turn with it."""
        is_shown = len(self.indices) >= _MIN_WAYPOINTS and self.bend > _NEGLIGIBLE
        return is_shown and self.misfit(yaws) < _CLEARLY_BETTER * self.bend

    def prefers(self, yaws: Floats, rival: Floats) -> bool:
        """Whether the headings (N,) follow the path, and clearly better than their rival does."""
        return self.follows(yaws) and self.misfit(yaws) < _CLEARLY_BETTER * self.misfit(rival)


def is_constant(yaws: Floats) -> bool:
    """Whether headings (N,) are all the same, as no measured ones are."""
    return bool(np.abs(wrap(yaws - yaws[0])).max() < 1e-9)


def without_headings(trajectory: Trajectory, note: str) -> Trajectory:
    """The positions alone, with a note that says why."""
    poses = poses_along(trajectory.poses[:, :2, 2])
    return replace(trajectory, poses=poses, has_headings=False).with_notes(note)


def make_counter_clockwise(trajectory: Trajectory, source: Source) -> Trajectory:
    """Convert headings that turn against the path, from a compass's north or from the x axis."""
    x, y, yaws = xy_yaw(trajectory.poses).T
    travel = Travel(trajectory.poses[:, :2, 2])
    if not trajectory.has_headings or not travel.prefers(-yaws, yaws):
        return trajectory
    is_compass = abs(travel.slip(-yaws)) > np.pi / 4
    zero = np.pi / 2 if is_compass else 0.0
    return replace(trajectory, poses=se2(x, y, zero - yaws)).with_notes(
        f"the headings in {source.name} turn against its path, so they were read as clockwise "
        f"from {'north' if is_compass else 'the x axis'}"
    )


def set_aside_constant_headings(trajectory: Trajectory, source: Source) -> Trajectory:
    """Drop headings that only fill their columns, as identity quaternions do.

    A platform can also move sideways without turning, so they are kept in `other_readings`.
    """
    yaws = xy_yaw(trajectory.poses)[:, 2]
    if not trajectory.has_headings or not is_constant(yaws):
        return trajectory
    travel = Travel(trajectory.poses[:, :2, 2])
    is_identity_off_course = yaws[0] == 0 and abs(travel.slip(yaws)) > _NEGLIGIBLE
    if travel.bend <= _NEGLIGIBLE and not is_identity_off_course:
        return trajectory
    note = (
        f"the headings in {source.name} never change, and do not follow its path, so only its "
        "positions are used"
    )
    others = [without_headings(other, note) for other in trajectory.other_readings]
    as_written = replace(trajectory, other_readings=())
    return replace(without_headings(as_written, note), other_readings=(*others, as_written))
