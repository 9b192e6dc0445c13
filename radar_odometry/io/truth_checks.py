"""Checks a ground truth against its own speed and direction of travel, wherever it came from."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.geometry import se2, xy_yaw, yaw_of
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.io.formats.tracks import Travel, is_constant, poses_along

MAX_SPEED = 100.0
"""m/s, which is 360 km/h."""
MAX_EXTENT = 1e9
"""1000 km, even in millimetres."""

_ROAD_SPEED = 40.0  # m/s; of two units of length, the larger is taken if it gives no more
_MIN_POSES = 20  # five seconds of a radar's; a few wrong poses could set the speed of fewer
_GPS_ERROR = 20.0  # metres; a poor fix among tall buildings
_NEIGHBOURS = 5  # steps to either side; also the most distinct positions that one glitch has
_JUMP_RATIO = 10.0  # of a step to its neighbours, which holds in any unit of length
_LARGEST_KEPT_JUMP = 1000.0  # metres; more than a receiver corrects itself by after a tunnel


def check_truth(
    truth: Trajectory, name: str = "the truth", lines: Mapping[int, int] | None = None
) -> Trajectory:
    """The truth without false positions, in metres, and with headings that can be trusted.

    Each repair adds a note, and damage raises `InputError`. A second check changes nothing.
    Messages call it `name`, and give the line that `lines` has for a stamp.
    """
    if len(truth) < 2:
        return truth
    truth = _to_metres(counter_clockwise(_drop_strays(truth, name, lines or {}), name), name)
    yaws = yaw_of(truth.poses)
    if truth.has_headings and is_constant(yaws) and Travel(_positions(truth)).contradicts(yaws):
        note = f"the headings in {name} never change as its path does, so only positions are used"
        return without_headings(truth).with_notes(note)
    return truth


def without_headings(trajectory: Trajectory) -> Trajectory:
    """The positions alone, facing along the path."""
    return replace(trajectory, poses=poses_along(_positions(trajectory)), has_headings=False)


def counter_clockwise(trajectory: Trajectory, name: str) -> Trajectory:
    """Convert headings that turn against the path, from a compass's north or from the x axis."""
    x, y, yaws = xy_yaw(trajectory.poses).T
    travel = Travel(_positions(trajectory))
    if not trajectory.has_headings or not travel.follows(-yaws, rival=yaws):
        return trajectory
    is_compass = abs(travel.slip(-yaws)) > np.pi / 4
    zero = np.pi / 2 if is_compass else 0.0
    return replace(trajectory, poses=se2(x, y, zero - yaws)).with_notes(
        f"the headings in {name} turn against its path, so they were read as clockwise "
        f"from {'north' if is_compass else 'the x axis'}"
    )


def _to_metres(truth: Trajectory, name: str) -> Trajectory:
    """Read positions that are too fast for metres as centimetres, or else as millimetres."""
    seconds = (truth.stamps_ns - truth.stamps_ns[0]) * 1e-9
    _, each_second = np.unique(np.floor(seconds), return_index=True)
    speeds = _step_lengths(_positions(truth)[each_second]) / np.diff(seconds[each_second])
    speed = np.percentile(speeds[speeds > 0], 90) if speeds.any() else 0.0
    if speed <= MAX_SPEED or not truth.has_times or len(truth) < _MIN_POSES:
        return truth
    unit, metres = ("centimetres", 0.01) if speed / 100 < _ROAD_SPEED else ("millimetres", 0.001)
    if speed * metres > MAX_SPEED:
        raise InputError(f"{name} moves at {speed:.3g} m/s; give it in metres and seconds")
    x, y, yaws = xy_yaw(truth.poses).T
    return replace(truth, poses=se2(metres * x, metres * y, yaws)).with_notes(
        f"in metres {name} would move at {speed:.0f} m/s, so it was read in {unit}; a header such "
        "as x [mm] states the unit"
    )


def _drop_strays(truth: Trajectory, name: str, lines: Mapping[int, int]) -> Trajectory:
    """Leave out the positions that stand in for a missing fix, and a GPS's glitches.

    Any other position that is out of reach raises `InputError`, since that is a damaged file.
    """

    def place(stamp_ns: int) -> str:
        return f"line {lines[stamp_ns]}" if stamp_ns in lines else f"time {stamp_ns / 1e9:.3f}"

    positions = _positions(truth)
    parts = np.split(np.arange(len(truth)), _find_jumps(truth))
    moves = [np.flatnonzero(_step_lengths(positions[part])) for part in parts]
    longest = int(np.argmax([len(steps) for steps in moves]))
    distances = np.linalg.norm(positions - np.median(positions[parts[longest]], axis=0), axis=1)
    kept = np.ones(len(truth), dtype=bool)
    is_damaged = distances > MAX_EXTENT
    for index, (part, steps) in enumerate(zip(parts, moves, strict=True)):
        if index != longest and len(steps) < _NEIGHBOURS:
            kept[part] = False
            x, y = np.abs(positions[part[0]])
            if not len(steps) and (len(part) > 1 or x == y):  # a fill value
                is_damaged[part] = False
            elif truth.has_headings and not truth.from_gps:
                is_damaged[part] = True
        elif index + 1 < len(parts) and len(steps):
            kept[part[steps[-1] + 2 :]] = False  # A receiver holds its last fix through an outage.
    if is_damaged.any():
        worst = np.argmax(distances * is_damaged)
        raise InputError(
            f"{name}, {place(truth.stamps_ns[worst])}: the position is {distances[worst]:.3g} m "
            "from the others, and out of reach; correct it or delete it"
        )
    if not kept.all():
        note = (
            f"{name}: {np.sum(~kept)} of {len(kept)} positions are left out, the first at "
            f"{place(truth.stamps_ns[np.argmin(kept)])}: the vehicle cannot have been there"
        )
        truth = truth.subset(kept).with_notes(note)
        truth = truth if truth.has_headings else without_headings(truth)

    jumps = _find_jumps(truth)
    if len(jumps):
        jump = jumps[0]
        length = _step_lengths(_positions(truth))[jump - 1]
        problem = f"{name}, {place(truth.stamps_ns[jump])}: the position jumps by {length:.0f} m"
        if length > _LARGEST_KEPT_JUMP:
            raise InputError(f"{problem}; give one drive, with one origin or UTM zone")
        truth = truth.with_notes(f"{problem}, and is used as it is")
    return truth


def _find_jumps(truth: Trajectory) -> Ints:
    """The index after each step too fast for a vehicle, and far longer than its neighbours."""
    steps = _step_lengths(_positions(truth))
    moves = np.flatnonzero(steps)
    if len(moves) < _NEIGHBOURS:
        return moves[:0]
    usual = median_filter(steps[moves], 2 * _NEIGHBOURS + 1, mode="mirror")
    reach = MAX_SPEED * np.diff(truth.stamps_ns)[moves] * 1e-9 + _GPS_ERROR
    return moves[steps[moves] > np.maximum(_JUMP_RATIO * usual, reach)] + 1


def _positions(trajectory: Trajectory) -> Floats:
    return trajectory.poses[:, :2, 2]


def _step_lengths(positions: Floats) -> Floats:
    return np.linalg.norm(np.diff(positions, axis=0), axis=1)
