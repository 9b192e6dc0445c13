"""How well the landmarks of two scans repeat under a motion, in each direction.

A landmark that is a thing, such as a pole, is found again at its own place. One that is only
speckle on a smooth wall is followed by another somewhere along that wall, and noise by another
anywhere. So a direction is constrained if far more pairs agree along it than would by chance.
Evidence is that excess, in standard deviations of chance.
"""

from dataclasses import dataclass

import numpy as np
from typing_extensions import Self

from radar_odometry.core.arrays import Bools, Floats
from radar_odometry.core.cloud import Cloud
from radar_odometry.core.geometry import exp, perpendicular
from radar_odometry.core.jit import compiled
from radar_odometry.degeneracy.landmarks import SPACING
from radar_odometry.registration.moment_grid import deskew_points

# Two landmarks agree within this many metres, plus this many radians across their ray. That allows
# for the errors of both, and for those of the least accurate method.
_TOLERANCE = 0.35
_BEARING_TOLERANCE = 0.004
_DIRECTIONS = 12  # over half a turn
_STRIPS = 128  # of `SPACING`, which span all landmarks
# Vehicles, and their mirror images in a tunnel's walls, lie within this many metres of the road's
# axis. The strip widens by this share of the distance, since roads bend.
_ROAD_HALF_WIDTH = 15.0
_ROAD_SPREAD = 0.15
_WALL_SIGMA = 0.2  # metres, of a pair's error across a wall
_WALL_CORRELATION = 3.0  # widens the covariance, since a bent wall gives neighbours one error
_WALL_ITERATIONS = 4


@dataclass(frozen=True, eq=False)
class Pairs:
    """Landmarks of the later scan that have one of the earlier scan within `SPACING`."""

    xy: Floats
    """(N, 2), metres in the later scan's frame."""
    errors: Floats
    """(N, 2), from each to its partner."""

    @classmethod
    def under(
        cls, earlier: Cloud, later: Cloud, step: Floats, twists: tuple[Floats, Floats]
    ) -> Self:
        """Pair two scans' landmarks.

        Args:
            earlier: The earlier scan's landmarks.
            later: The later scan's.
            step: (3,), the logarithm of the motion between the two.
            twists: Those during the earlier sweep and during the later.
        """
        targets = deskew_points(earlier.rows, np.array([0.0, 0.0, -step[2], *twists[0]]))
        sources = deskew_points(later.rows, np.array([0.0, 0.0, 0.0, *twists[1]]))
        rows = _nearest(sources, targets[:, :2] + exp(-step)[:2, 2])
        return cls(rows[:, :2].copy(), rows[:, 2:].copy())

    def evidence(self) -> float:
        """The evidence for the motion along the direction that has the least."""
        return _least_evidence(self.xy, self.errors)

    def road_axis(self) -> Floats:
        """(2,): the unit vector along which the pairs spread most, as along a road or a tunnel."""
        if len(self.xy) < 3:
            return np.array([1.0, 0.0])
        return np.linalg.eigh(np.cov(self.xy.T))[1][:, 1]

    def off_road_evidence(self) -> float:
        """`evidence` from only those pairs that are too far from the road to be traffic."""
        is_off_road = _is_off_road(self.xy, self.road_axis())
        return _least_evidence(self.xy[is_off_road], self.errors[is_off_road])

    def wall_evidence(self, normal: Floats) -> float:
        """The evidence for the motion along `normal` (2,), wherever the pairs lie across it."""
        chance = 4 * _TOLERANCE / (np.pi * SPACING)  # the strip's share of the disc
        excess = (np.abs(self.errors @ normal) < _TOLERANCE).sum() - chance * len(self.xy)
        return float(excess / np.sqrt(max(len(self.xy), 1) * chance * (1 - chance)))


@dataclass(frozen=True, eq=False)
class WallFit:
    """A step whose heading and sideways motion come from walls along the road."""

    step: Floats
    """(3,), the logarithm of the motion."""
    axis: Floats
    """(2,), the unit vector along the walls. The step along it was not measured."""
    covariance: Floats
    """(3, 3), of the step. It is zero along `axis`."""
    evidence: float
    """That there are such walls."""


def fit_to_walls(
    earlier: Cloud, later: Cloud, step: Floats, seconds: float, prior: Floats
) -> WallFit:
    """Correct a step across the road and in yaw, by Gauss-Newton on a Geman-McClure cost.

    Args:
        earlier: The earlier scan's landmarks.
        later: The later scan's.
        step: (3,), the logarithm of the expected motion between the two.
        seconds: The time between them.
        prior: (3, 3), the covariance of `step`.
    """
    twists = (step / seconds, step / seconds)
    pairs = Pairs.under(earlier, later, step, twists)
    axis = pairs.road_axis()
    normal = perpendicular(axis)
    basis = np.array([[normal[0], 0.0], [normal[1], 0.0], [0.0, 1.0]])
    information = np.linalg.inv(basis.T @ prior @ basis + 1e-12 * np.eye(2))
    change = np.zeros(2)
    for iteration in reversed(range(_WALL_ITERATIONS)):
        errors = pairs.errors @ normal
        jacobian = np.column_stack([np.ones(len(errors)), pairs.xy @ axis])
        width = _WALL_SIGMA * (2 + iteration)  # wide at first, to reach the start of a bend
        weighted = jacobian.T / (_WALL_SIGMA * (1 + (errors / width) ** 2)) ** 2
        covariance = np.linalg.inv(weighted @ jacobian + information)
        change = change + covariance @ (weighted @ errors - information @ change)
        pairs = Pairs.under(earlier, later, step + basis @ change, twists)
    covariance = _WALL_CORRELATION * basis @ covariance @ basis.T
    return WallFit(step + basis @ change, axis, covariance, pairs.wall_evidence(normal))


def search_along_road(
    earlier: Cloud, later: Cloud, twist: Floats, seconds: float, max_speed: float
) -> tuple[Floats, float]:
    """Try every speed along the road on the landmarks that cannot be traffic.

    Args:
        earlier: The earlier scan's landmarks.
        later: The later scan's.
        twist: (3,), the expected mean twist. Its yaw rate and its speed across the road are kept.
        seconds: The time between the scans.
        max_speed: The highest speed to try, in either direction.

    Returns:
        The best twist (3,), and its evidence.
    """
    axis = Pairs.under(earlier, later, seconds * twist, (twist, twist)).road_axis()
    off_road = Cloud(later.rows[_is_off_road(later.points.xy, axis)])
    along = np.array([*axis, 0.0])
    speeds = np.arange(-max_speed, max_speed, _TOLERANCE / seconds)
    twists = twist + np.outer(speeds - twist @ along, along)
    tried = [Pairs.under(earlier, off_road, seconds * t, (t, t)) for t in twists]
    evidences = [pairs.evidence() for pairs in tried]
    best = int(np.argmax(evidences))
    if not len(tried[best].xy):
        return twist, 0.0
    remainder = np.median(tried[best].errors @ axis) / seconds
    return twists[best] + remainder * along, evidences[best]


def _is_off_road(xy: Floats, axis: Floats) -> Bools:
    """(N,): whether points (N, 2) are too far from a road along `axis` (2,) to be traffic."""
    half_widths = _ROAD_HALF_WIDTH + _ROAD_SPREAD * np.abs(xy @ axis)
    return np.abs(xy @ perpendicular(axis)) > half_widths


@compiled
def _nearest(sources: Floats, targets: Floats) -> Floats:
    """(N, 4): each source's (x, y), and its offset to the nearest target within `SPACING`."""
    # Each strip of x, as wide as `SPACING`, has a linked list of its targets.
    heads = np.full(_STRIPS, -1)
    following = np.empty(len(targets), np.int64)
    for i in range(len(targets)):
        strip = int(np.floor(targets[i, 0] / SPACING)) % _STRIPS
        following[i] = heads[strip]
        heads[strip] = i

    rows = np.empty((len(sources), 4))
    count = 0
    for n in range(len(sources)):
        x, y = sources[n, 0], sources[n, 1]
        least = SPACING**2
        for side in (-1, 0, 1):
            i = heads[(int(np.floor(x / SPACING)) + side) % _STRIPS]
            while i >= 0:
                dx, dy = targets[i, 0] - x, targets[i, 1] - y
                if dx * dx + dy * dy < least:
                    least = dx * dx + dy * dy
                    rows[count, 0], rows[count, 1], rows[count, 2], rows[count, 3] = x, y, dx, dy
                i = following[i]
        count += least < SPACING**2
    return rows[:count]


@compiled
def _least_evidence(xy: Floats, errors: Floats) -> float:
    """Test each direction against the hypothesis that the landmarks may lie anywhere along it.

    Only pairs that agree across the direction count. Under that hypothesis their errors along it
    are uniform within `SPACING`, whether they are of a wall or of noise.
    """
    least = np.inf
    for k in range(_DIRECTIONS):
        cos, sin = np.cos(np.pi * k / _DIRECTIONS), np.sin(np.pi * k / _DIRECTIONS)
        excess = variance = 0.0
        for n in range(len(xy)):
            along = cos * xy[n, 0] + sin * xy[n, 1]
            across = cos * xy[n, 1] - sin * xy[n, 0]
            error_along = cos * errors[n, 0] + sin * errors[n, 1]
            error_across = cos * errors[n, 1] - sin * errors[n, 0]
            if abs(error_across) < _TOLERANCE + _BEARING_TOLERANCE * abs(along):
                tolerance = _TOLERANCE + _BEARING_TOLERANCE * abs(across)
                chance = tolerance / SPACING
                excess += (abs(error_along) < tolerance) - chance
                variance += chance * (1 - chance)
        least = min(least, excess / np.sqrt(variance + 1e-9))
    return least
