"""Reads any trajectory file, recognised by its header or its shape, and writes TUM lines."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
from scipy.spatial.transform import Rotation

from radar_odometry.core.arrays import Floats
from radar_odometry.core.atomic import write_atomically
from radar_odometry.core.geometry import se2, xy_yaw
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.io.formats.orientations import from_quaternions, from_rotations
from radar_odometry.io.formats.pose_columns import METRES, with_standard_names
from radar_odometry.io.formats.position_logs import (
    HeadingColumn,
    from_degrees,
    from_x_and_y,
    unnamed_degrees,
)
from radar_odometry.io.formats.samples import Samples, read_numbers, read_samples
from radar_odometry.io.formats.table import Row, Table, open_table, time_unit
from radar_odometry.io.frames import FLIP, planar
from radar_odometry.io.truth_checks import check_truth
from radar_odometry.io.truth_checks.strays import check_extent

T_MULRAN_BASE_RADAR = (1.50, -0.04, 1.97, np.radians(0.9))
"""x, y, z and yaw. MulRan's truth is the pose of the vehicle's base."""

_NOMINAL_PERIOD_NS = 250_000_000  # for files without times: Navtech's usual 4 Hz
_FEW_ROWS = 0.05  # the share of positions that is worth giving up for the others' headings

_Reading: TypeAlias = tuple[Trajectory, Samples]


def read_trajectory(path: Path, *, is_estimate: bool = False) -> Trajectory:
    """The radar's planar poses from TUM, KITTI, a dataset's truth or a track of positions.

    They pass through `check_truth`, unless they are an estimate, whose faults are to be scored.
    """
    table = with_standard_names(open_table(path))
    rows = list(table.rows)
    trajectory, samples = _read_by_header(table, rows) or _read_by_shape(table, rows)
    if is_estimate:
        check_extent(trajectory, samples.source)
        return trajectory
    return check_truth(trajectory, samples.source)


def tum_line(stamp_ns: int, pose: Floats) -> str:
    """One planar pose (3, 3) as `time x y z qx qy qz qw`, with every digit of the stamp."""
    x, y, yaw = xy_yaw(pose)
    seconds, rest = divmod(int(stamp_ns), 10**9)
    return (
        f"{seconds}.{rest:09d} {x:.6f} {y:.6f} 0 0 0 {np.sin(yaw / 2):.9f} {np.cos(yaw / 2):.9f}\n"
    )


def write_tum(path: Path, trajectory: Trajectory) -> None:
    """A whole trajectory as a TUM file."""
    write_atomically(path, "".join(map(tum_line, trajectory.stamps_ns, trajectory.poses)).encode())


def _read_by_header(table: Table, rows: list[Row]) -> _Reading | None:
    """Read a table by its column names; None if they are of no known format."""
    if table.width == 16 and table.path.name.lower().endswith("_poses.csv"):  # CANOE's
        samples = read_samples(rows, [0], list(range(1, 7)))
        rotations = Rotation.from_euler("XYZ", -samples.values[:, 3:]).as_matrix()
        return from_rotations(samples, samples.values[:, :3], rotations), samples
    if columns := table.columns("source_timestamp", "destination_timestamp", "x", "y", "yaw"):
        return _chain_oxford_steps(rows, *columns)
    if table.columns("source_timestamp") or table.columns("destination_timestamp"):
        raise InputError(
            f"{table.path} lacks one of the Oxford truth's columns: source_timestamp, "
            "destination_timestamp, x, y, yaw"
        )
    # Boreas's heading, despite its name, runs counter-clockwise from east.
    if columns := table.columns("east", "north", "heading", "angvel_z"):
        samples = read_named(table, rows, columns[:3])
        return samples.trajectory(se2(*samples.values.T)), samples
    if columns := table.columns("x", "y", "qx", "qy", "qz", "qw"):
        height = table.columns("z") or []
        samples = read_named(table, rows, [*columns[:2], *height, *columns[2:]], "seconds")
        if not height:
            samples = replace(samples, values=np.insert(samples.values, 2, 0.0, axis=1))
        return from_quaternions(samples), samples
    columns = table.columns("x", "y", "yaw")
    if columns and not all(row.is_missing(columns[2]) for row in rows):
        samples = read_named(table, rows, columns)
        heading = HeadingColumn(table.units[columns[2]], is_yaw=True)
        return from_x_and_y(samples, is_named=True, heading=heading), samples
    for names in (("east", "north"), ("x", "y"), ("latitude", "longitude")):
        if columns := table.columns(*names):
            return _read_position_log(table, rows, columns)
    return None


def _read_position_log(table: Table, rows: list[Row], columns: list[int]) -> _Reading:
    """Read the two `columns` of positions, with the headings if nearly every row has one."""
    heading = None
    if angle := table.columns("heading|yaw"):
        lacks_angle = [row.is_missing(angle[0]) for row in rows if not row.is_missing(columns[0])]
        if sum(lacks_angle) < _FEW_ROWS * len(lacks_angle):
            heading = HeadingColumn(table.units[angle[0]], is_yaw=False)
            columns = columns + angle
    samples = drop_flagged_rows(table, read_named(table, rows, columns))
    if table.names[columns[0]] != "latitude":
        is_in_metres = table.units[columns[0]] in ("", "m")
        z_column = table.names.index("z") if "z" in table.names and is_in_metres else None
        track = from_x_and_y(samples, is_named=True, heading=heading, z_column=z_column)
        return track, samples
    if table.units[columns[0]] == "rad":
        values = np.c_[np.degrees(samples.values[:, :2]), samples.values[:, 2:]]
        samples = replace(samples, values=values)
    return from_degrees(samples, heading), samples


def read_named(
    table: Table, rows: list[Row], columns: list[int], expected_unit: str = ""
) -> Samples:
    """Read `columns` at the header's times, with lengths converted from the header's units."""
    time = table.columns("seconds", "nanoseconds") or table.columns("header_stamp|time|seconds")
    if not time and 0 in columns:
        raise InputError(f"{table.path} has no column of times; add one, named time")
    samples = read_samples(rows, time or [0], columns, expected_unit)
    factors = np.array([METRES.get(table.units[column], 1.0) for column in columns])
    if (factors == 1).all():
        return samples
    note = f"the positions in {table.path.name} are in {table.units[columns[0]]}; converted"
    return replace(samples, values=samples.values * factors).with_notes(note)


def drop_flagged_rows(table: Table, samples: Samples) -> Samples:
    """Leave out rows with `NavSatFix`'s status -1, or a fix type or satellite count of 0."""
    for name, no_fix in (("status", r"-1(\.0*)?"), ("fix", r"0+(\.0*)?")):
        for column in table.columns(name) or ():
            cells = (row.cells[column] for row in samples.rows)
            flagged = np.array([bool(re.fullmatch(no_fix, cell)) for cell in cells])
            if not flagged.all():  # A column that nobody fills in has one value throughout.
                samples = samples.without(flagged, "are marked as having no fix")
    return samples


def _read_by_shape(table: Table, rows: list[Row]) -> _Reading:
    """Read a table by its width: time x y [z], TUM, 3 × 4 matrices, or a GPS's log."""
    if table.width in (12, 13):
        columns = list(range(table.width - 12, table.width))
        complete = [row for row in rows if not any(map(row.is_missing, columns))]
        rotations = read_numbers(complete, columns).reshape(-1, 3, 4)[..., :3]
        if complete and np.allclose(rotations @ rotations.transpose(0, 2, 1), np.eye(3), atol=0.02):
            return _read_matrices(table, rows, columns)
    if table.width == 8:
        samples = read_samples(rows, [0], list(range(1, 8)), "seconds")
        has_quaternions = np.median(np.linalg.norm(samples.values[:, 3:], axis=1)) < 1.1
        if has_quaternions or not unnamed_degrees(samples, longitude_first=False):
            return from_quaternions(samples), samples
    if table.width >= 3:
        samples = read_samples(rows, [0], [1, 2])
        z_column = 3 if table.width == 4 else None
        trajectory = from_x_and_y(samples, is_named=False, z_column=z_column)
        # A wider table is a GPS's log, such as MulRan's gps.csv, or is not understood.
        if table.width <= 4 or trajectory.from_gps:
            return trajectory, samples
    raise InputError(
        f"{table.path} has {table.width} columns in no known trajectory format; use TUM (time x y "
        "z qx qy qz qw), KITTI (a 3 × 4 matrix), time x y, or a dataset's file with its header"
    )


def _read_matrices(table: Table, rows: list[Row], columns: list[int]) -> _Reading:
    """Read poses (3, 4) in `columns` by what precedes them in each row.

    Nothing, or a frame number, means KITTI. Microseconds with the identity as the first pose mean
    a Boreas submission, and nanoseconds mean MulRan's truth. Any other time is taken as it is.
    """
    first = rows[0].exact(0)
    has_times = table.width == 13 and (first >= 10**6 or rows[-1].exact(0) - first != len(rows) - 1)
    if has_times:
        samples = read_samples(rows, [0], columns)
    else:
        stamps_ns = np.arange(len(rows)) * _NOMINAL_PERIOD_NS
        samples = Samples(rows, stamps_ns, read_numbers(rows, columns))
    matrices = samples.values.reshape(-1, 3, 4)
    trajectory = from_rotations(samples, matrices[..., 3], matrices[..., :3])
    if not has_times:
        return replace(trajectory, has_times=False), samples
    name = table.path.name
    unit = time_unit(first)[0]
    if trajectory.notes != samples.notes:  # Its z was not the height, as it is in both datasets.
        return trajectory, samples
    if unit == "microseconds" and np.allclose(matrices[0], np.eye(4)[:3], atol=1e-6):
        last_rows = np.tile(np.eye(4)[3], (len(matrices), 1, 1))
        T_radar_first = np.concatenate([matrices, last_rows], axis=1)
        trajectory = samples.trajectory(planar(FLIP @ np.linalg.inv(T_radar_first) @ FLIP))
        return trajectory.with_notes(f"{name} was read as a Boreas submission"), samples
    if unit == "nanoseconds" or "global_pose" in name.lower():
        x, y, _, yaw = T_MULRAN_BASE_RADAR
        note = f"{name} was read as MulRan truth, and moved from the base to the radar"
        return samples.trajectory(trajectory.poses @ se2(x, y, yaw)).with_notes(note), samples
    return trajectory, samples


def _chain_oxford_steps(
    rows: list[Row], later: int, earlier: int, x: int, y: int, yaw: int
) -> _Reading:
    """Chain Oxford's relative poses. The arguments after `rows` are column indices.

    Each row is the later pose in the earlier one's frame, with y and yaw positive to the right.
    """
    steps = read_samples(rows, [later], [x, y, yaw])
    starts = read_samples(rows, [earlier], [x, y, yaw]).stamps_ns
    ends = steps.stamps_ns
    if len(starts) != len(ends) or (np.abs(starts[1:] - ends[:-1]) > 10**7).any():
        raise InputError(
            f"{rows[0].path} has a step that does not start where the last one ended; a row is "
            "missing, so its relative poses cannot be chained"
        )
    if starts[0] >= ends[0]:
        raise rows[0].error("source_timestamp must be later than destination_timestamp")
    poses = [np.eye(3)]
    for step in se2(*(steps.values * [1, -1, -1]).T):
        poses.append(poses[-1] @ step)
    return Trajectory(np.r_[starts[0], ends], np.array(poses), notes=steps.notes), steps
