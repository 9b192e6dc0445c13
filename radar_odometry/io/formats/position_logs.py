"""Reads a file's positions, in metres or degrees, and the column of headings that it may have."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from radar_odometry.core.arrays import Bools, Floats
from radar_odometry.core.geometry import se2, yaw_of
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.io.formats.orientations import CAMERA, ECEF, with_frame_note
from radar_odometry.io.formats.samples import Samples, read_numbers
from radar_odometry.io.formats.tracks import east_north, poses_along, rotation_from_ecef
from radar_odometry.io.truth_checks.headings import (
    Travel,
    make_counter_clockwise,
    without_headings,
)
from radar_odometry.io.truth_checks.length_units import MAX_SPEED, cruising_speed
from radar_odometry.io.truth_checks.strays import drop_strays

_FULL_TURN = 2 * np.pi + 0.01  # radians, with room for rounding
_LEAST_STEPS = 20  # across a path; jitter spans about five of its own steps
_LEAST_STRETCH = 1.1  # of a path by swapped degrees; drift and a GPS's noise stay well below


@dataclass(frozen=True)
class HeadingColumn:
    """What a header says about the third of the samples' values."""

    unit: str
    """deg, rad or empty."""
    is_yaw: bool
    """Whether it is a planar pose's yaw. Any other is used only if the path confirms it."""


def from_metres(samples: Samples, heading: HeadingColumn | None = None) -> Trajectory:
    """A trajectory from samples of x, y and perhaps a heading."""
    positions = samples.values[:, :2]
    if heading is None:
        return replace(samples.trajectory(poses_along(positions)), has_headings=False)
    source = samples.source
    travel = Travel(positions)
    angles = samples.values[:, 2]
    if _is_in_degrees(angles, heading.unit, travel):
        angles = np.radians(angles)
        samples = samples.with_notes(f"the headings in {source.name} were read as degrees")
    trajectory = samples.trajectory(se2(positions[:, 0], positions[:, 1], angles))
    trajectory = make_counter_clockwise(trajectory, source)
    if heading.is_yaw:
        return trajectory
    if travel.follows(yaw_of(trajectory.poses)):
        return replace(trajectory, from_gps=True)
    note = f"the path in {source.name} does not confirm its headings, so only positions are used"
    return without_headings(trajectory, note)


def from_degrees(samples: Samples, heading: HeadingColumn | None = None) -> Trajectory:
    """A trajectory from samples of latitude, longitude and perhaps a heading."""
    samples = on_earth(samples)
    values = np.c_[east_north(samples.values[:, :2], samples.rows[0].path), samples.values[:, 2:]]
    return replace(from_metres(replace(samples, values=values), heading), from_gps=True)


def on_earth(samples: Samples) -> Samples:
    """Those samples of latitude and longitude that are fixes, or `InputError` if few are."""
    degrees = samples.values[:, :2]
    if np.mean(_is_on_earth(np.unique(degrees, axis=0))) < 0.5:
        path = samples.rows[0].path
        raise InputError(f"{path}: latitude and longitude must be in degrees, and in that order")
    return samples.without(~_is_on_earth(degrees) | ~degrees.any(axis=1), "have no fix")


def from_x_and_y(
    samples: Samples,
    is_named: bool,
    heading: HeadingColumn | None = None,
    z_column: int | None = None,
) -> Trajectory:
    """A trajectory from two columns of metres, unless their speed shows them to be degrees.

    Args:
        samples: The two columns, and perhaps a heading.
        is_named: Whether a header calls them x and y, or east and north.
        heading: What the header says about the heading, if there is one.
        z_column: The index in the rows of what may be the third coordinate.
    """
    metres = from_metres(samples, heading)
    if degrees := unnamed_degrees(samples, longitude_first=is_named, heading=heading):
        # The tenths of a millimetre by which a standing vehicle creeps also pass for degrees.
        if is_named and (heading or not _travels(samples.values[:, :2])):
            return replace(metres, other_readings=tuple(degrees))
        return replace(degrees[0], other_readings=(*degrees[1:], metres))
    if z_column is not None and heading is None:
        with suppress(InputError):  # A height that is missing somewhere is not needed.
            positions = np.c_[samples.values, read_numbers(samples.rows, [z_column])]
            return _from_space(samples, positions) or metres
    return metres


def _travels(positions: Floats) -> bool:
    """Whether positions (N, 2), not all alike, get much farther than one step, in any unit."""
    steps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    extent = np.linalg.norm(np.ptp(positions, axis=0))
    return bool(extent > _LEAST_STEPS * np.median(steps[steps > 0]))


def _from_space(samples: Samples, positions: Floats) -> Trajectory | None:
    """The track of positions (N, 3) whose z may not be their height; None if it is."""
    R_enu_ecef = rotation_from_ecef(positions)
    if R_enu_ecef is not None:
        level = replace(samples, values=positions @ R_enu_ecef[:2].T)
        return from_metres(with_frame_note(level, ECEF))
    x, y, z = positions.T
    if np.ptp(z) <= np.ptp(y):
        return None
    # The third column may also be a speed or an angle, so the estimate has to confirm this.
    in_camera = from_metres(with_frame_note(replace(samples, values=np.c_[z, -x]), CAMERA))
    return replace(from_metres(samples), other_readings=(in_camera,))


def unnamed_degrees(
    samples: Samples, longitude_first: bool, heading: HeadingColumn | None = None
) -> list[Trajectory]:
    """The readings of two columns as latitude and longitude, the likelier first.

    There are none unless the values give a speed that a vehicle can have. Metres never do, since a
    degree is over 100 km.
    """
    distinct = np.unique(samples.values[:, :2], axis=0)
    middle = np.median(distinct, axis=0)
    if len(distinct) < 2 or np.abs(middle).max() < 1:  # Local frames start here, in the open sea.
        return []
    swapped = replace(samples, values=np.c_[samples.values[:, 1::-1], samples.values[:, 2:]])
    orders = [(samples, "latitude and longitude"), (swapped, "longitude and latitude")]
    readings = []
    for ordered, words in reversed(orders) if longitude_first else orders:
        note = f"the positions in {samples.rows[0].path.name} were read as {words}, in degrees"
        with suppress(InputError):
            track = drop_strays(from_degrees(ordered.with_notes(note), heading), samples.source)
            keeps_most = len(np.unique(track.poses[:, :2, 2], axis=0)) > 0.8 * (len(distinct) - 1)
            if keeps_most and 0 < cruising_speed(track) <= MAX_SPEED:
                readings.append(track)
    # Where swapping only mirrors the path, it would hide an estimate that is mirrored.
    cosines = np.abs(np.cos(np.radians(middle)))
    return readings if cosines.max() > _LEAST_STRETCH * cosines.min() else readings[:1]


def _is_on_earth(degrees: Floats) -> Bools:
    latitude, longitude = np.abs(degrees).T
    return (latitude <= 90) & (longitude <= 360)


def _is_in_degrees(angles: Floats, unit: str, travel: Travel) -> bool:
    """Decide by the path if it clearly shows the unit, then by the header, then by the size."""
    as_radians = min(angles, -angles, key=travel.misfit)
    as_degrees = min(np.radians(angles), -np.radians(angles), key=travel.misfit)
    if travel.prefers(as_degrees, as_radians):
        return True
    if travel.prefers(as_radians, as_degrees):
        return False
    return unit == "deg" if unit else bool(np.abs(angles).max() > _FULL_TURN)
