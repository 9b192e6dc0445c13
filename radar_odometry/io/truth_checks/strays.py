"""Finds positions out of the vehicle's reach: fill values, held fixes and typing errors."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from radar_odometry.core.arrays import Bools, Floats, Ints
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.io.formats.tracks import poses_along
from radar_odometry.io.truth_checks.length_units import MAX_SPEED
from radar_odometry.io.truth_checks.source import Source

_GPS_ERROR_M = 20.0  # a poor fix among tall buildings
_NEIGHBOURS = 5  # steps to either side; also the most distinct positions that one glitch has
_JUMP_RATIO = 10.0  # of a step to its neighbours, which holds in any unit of length
_LARGEST_KEPT_JUMP_M = 1000.0  # more than a receiver corrects itself by after a tunnel
_LARGEST_EXTENT = 1e9  # 1000 km, even in millimetres


def check_extent(trajectory: Trajectory, source: Source) -> None:
    """Raise `InputError` at the first position farther from the rest than any drive goes."""
    positions = trajectory.poses[:, :2, 2]
    middle = np.quantile(positions, 0.5, axis=0, method="nearest")
    for index in np.flatnonzero(np.abs(positions - middle).max(axis=1) > _LARGEST_EXTENT):
        raise _stray_error(trajectory, int(index), source)


def drop_strays(trajectory: Trajectory, source: Source) -> Trajectory:
    """Leave out, with a note, the positions that stand in for a missing fix, and a GPS's glitches.

    Raises `InputError` for any other position that is out of reach, since that is a damaged file.
    """
    positions = trajectory.poses[:, :2, 2]
    jumps = _find_jumps(trajectory)
    if not len(jumps):
        return trajectory
    is_gps = trajectory.from_gps or not trajectory.has_headings
    kept = np.ones(len(trajectory), dtype=bool)
    for part in _unreachable_parts(trajectory, jumps):
        x, y = positions[part[0]]
        is_constant = not np.ptp(positions[part], axis=0).any()
        is_fill = is_constant and (len(part) > 1 or abs(x) == abs(y))
        if not is_fill and not (is_gps and max(abs(x), abs(y)) < _LARGEST_EXTENT):
            raise _stray_error(trajectory, part[0], source)
        kept[part] = False
    kept[kept] = ~_held_before_jumps(trajectory.subset(kept))

    cleaned = trajectory.subset(kept)
    if not kept.all():
        cleaned = cleaned.with_notes(
            f"{source.name}: {np.sum(~kept)} of {len(kept)} positions are left out, the first at "
            f"{source.place(trajectory.stamps_ns[np.argmin(kept)])}: the vehicle cannot have been "
            "there, so they are taken for having no fix"
        )
    if not cleaned.has_headings:
        cleaned = replace(cleaned, poses=poses_along(cleaned.poses[:, :2, 2]))
    return _note_remaining_jumps(cleaned, source)


def _find_jumps(trajectory: Trajectory) -> Ints:
    """The index after each step too fast for a vehicle, and far longer than its neighbours."""
    steps = _step_lengths(trajectory.poses[:, :2, 2])
    moves = np.flatnonzero(steps)
    if len(moves) < _NEIGHBOURS:
        return moves[:0]
    usual = median_filter(steps[moves], 2 * _NEIGHBOURS + 1, mode="mirror")
    reach = _reach(np.diff(trajectory.stamps_ns)[moves] * 1e-9)
    return moves[steps[moves] > np.maximum(_JUMP_RATIO * usual, reach)] + 1


def _unreachable_parts(trajectory: Trajectory, jumps: Ints) -> list[Ints]:
    """The indices of each short part between jumps that does not join up with the drive.

    The part with the most positions is the drive, and is followed outwards in both directions.
    """
    positions = trajectory.poses[:, :2, 2]
    seconds = (trajectory.stamps_ns - trajectory.stamps_ns[0]) * 1e-9
    parts = np.split(np.arange(len(trajectory)), jumps)
    counts = [1 + np.count_nonzero(_step_lengths(positions[part])) for part in parts]
    main = int(np.argmax(counts))
    unreachable = []
    for order, near, far in ((range(main + 1, len(parts)), 0, -1), (range(main)[::-1], -1, 0)):
        anchor = parts[main][far]
        for index in order:
            part = parts[index]
            distance = np.linalg.norm(positions[part[near]] - positions[anchor])
            is_within_reach = distance <= _reach(np.abs(seconds[part[near]] - seconds[anchor]))
            if is_within_reach or counts[index] > _NEIGHBOURS:
                anchor = part[far]
            else:
                unreachable.append(part)
    return sorted(unreachable, key=lambda part: part[0])


def _held_before_jumps(trajectory: Trajectory) -> Bools:
    """(N,): the repeats of a position that end in a jump, as when a receiver holds its last fix."""
    steps = _step_lengths(trajectory.poses[:, :2, 2])
    arrivals = np.r_[0, np.flatnonzero(steps) + 1]
    is_held = np.zeros(len(trajectory), dtype=bool)
    for jump in _find_jumps(trajectory):
        arrival = arrivals[np.searchsorted(arrivals, jump) - 1]
        is_held[arrival + 1 : jump] = True
    return is_held


def _note_remaining_jumps(trajectory: Trajectory, source: Source) -> Trajectory:
    """Note a jump after which the drive goes on, or raise `InputError` if it is too long."""
    jumps = _find_jumps(trajectory)
    if not len(jumps):
        return trajectory
    lengths = _step_lengths(trajectory.poses[:, :2, 2])[jumps - 1]
    place = source.place(trajectory.stamps_ns[jumps[np.argmax(lengths)]])
    problem = f"{source.name}, {place}: the position jumps by {lengths.max():.0f} m"
    if lengths.max() > _LARGEST_KEPT_JUMP_M:
        raise InputError(f"{problem}; give one drive, with one origin or UTM zone")
    return trajectory.with_notes(f"{problem}, and is used as it is")


def _stray_error(trajectory: Trajectory, index: int, source: Source) -> InputError:
    x, y = trajectory.poses[index, :2, 2]
    return InputError(
        f"{source.name}, {source.place(trajectory.stamps_ns[index])}: the position {x:g}, {y:g} is "
        "out of reach of the others; correct it or delete it"
    )


def _reach(seconds: Floats) -> Floats:
    """The most metres by which two fixes can differ that are this far apart in time."""
    return MAX_SPEED * seconds + _GPS_ERROR_M


def _step_lengths(positions: Floats) -> Floats:
    return np.linalg.norm(np.diff(positions, axis=0), axis=1)
