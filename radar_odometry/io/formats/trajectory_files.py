"""Reads any trajectory file, recognised by its header or its shape, and writes TUM lines."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from radar_odometry.core.arrays import Floats
from radar_odometry.core.atomic import write_atomically
from radar_odometry.core.geometry import se2, xy_yaw
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.io.formats import conventions
from radar_odometry.io.formats.pose_columns import with_standard_names
from radar_odometry.io.formats.samples import Samples, read_named, read_numbers, read_samples
from radar_odometry.io.formats.table import Row, Table, open_table, time_unit
from radar_odometry.io.formats.tracks import east_north
from radar_odometry.io.frames import FLIP, planar, se3
from radar_odometry.io.truth_checks import MAX_EXTENT, check_truth

T_MULRAN_BASE_RADAR = se3([1.50, -0.04, 1.97], Rotation.from_euler("z", np.radians(0.9)))
"""(4, 4). MulRan's truth is the pose of the vehicle's base."""

_NOMINAL_PERIOD_NS = 250_000_000  # for files without times: Navtech's usual 4 Hz
_FEW_ROWS = 0.05  # the share of positions that is worth giving up for the others' headings
_Reading = tuple[Trajectory, Samples]


def read_trajectory(path: Path, *, is_estimate: bool = False) -> Trajectory:
    """The radar's planar poses from TUM, KITTI, a dataset's truth or a track of positions.

    They pass through `check_truth`, unless they are an estimate, whose faults are to be scored.
    """
    table = with_standard_names(open_table(path))
    rows = list(table.rows)
    trajectory, samples = _read_by_header(table, rows) or _read_by_shape(table, rows)
    lines = dict(zip(samples.stamps_ns.tolist(), (row.line for row in samples.rows), strict=True))
    if not is_estimate:
        return check_truth(trajectory, path.name, lines)
    positions = trajectory.poses[:, :2, 2]
    is_wild = np.abs(positions - np.median(positions, axis=0)).max(axis=1) > MAX_EXTENT
    if is_wild.any():
        line = lines.get(trajectory.stamps_ns[is_wild.argmax()], 1)
        raise InputError(f"{path}, line {line}: the position is out of reach")
    return trajectory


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
        return conventions.from_rotations(samples, rotations), samples
    if table.columns("source_timestamp|destination_timestamp"):
        names = ("source_timestamp", "destination_timestamp", "x", "y", "yaw")
        if columns := table.columns(*names):
            return _chain_oxford_steps(rows, *columns)
        raise InputError(f"{table.path} lacks one of Oxford's columns: {', '.join(names)}")
    # Boreas's heading, despite its name, runs counter-clockwise from east.
    if columns := table.columns("east", "north", "heading", "angvel_z"):
        samples = read_named(table, rows, columns[:3])
        return Trajectory(samples.stamps_ns, se2(*samples.values.T), notes=samples.notes), samples
    if columns := table.columns("x", "y", "qx", "qy", "qz", "qw"):
        height = table.columns("z") or []
        samples = read_named(table, rows, [*columns[:2], *height, *columns[2:]], "seconds")
        if not height:
            samples = samples.with_values(np.insert(samples.values, 2, 0.0, axis=1))
        return conventions.from_quaternions(samples), samples
    for wanted in (("x", "y", "yaw"), ("east", "north"), ("x", "y"), ("latitude", "longitude")):
        if columns := table.columns(*wanted):
            return _read_position_log(table, rows, columns[:2])
    return None


def _read_position_log(table: Table, rows: list[Row], columns: list[int]) -> _Reading:
    """Read the two `columns` of positions, with the headings if nearly every row has one."""
    is_yaw = bool(table.columns("x", "y", "yaw"))
    angle = table.columns("yaw" if is_yaw else "heading|yaw") or []
    placed = [row for row in rows if not row.is_missing(columns[0])]
    if angle and sum(row.is_missing(angle[0]) for row in placed) >= _FEW_ROWS * len(placed):
        angle = []
    samples = read_named(table, rows, columns + angle)
    unit = table.units[columns[0]]
    if table.names[columns[0]] != "latitude":
        degrees = None if unit else conventions.as_unnamed_degrees(samples, is_x_and_y=True)
        if not degrees and not angle and unit in ("", "m"):
            samples = _levelled(samples, table.columns("z"))
    else:
        degrees = conventions.only_fixes(samples, unit)
    return _track_from(samples, degrees, table.units[angle[0]] if angle else "", is_yaw)


def _read_by_shape(table: Table, rows: list[Row]) -> _Reading:
    """Read a table by its width: 3 × 4 matrices, TUM, time x y [z], or a GPS's log."""
    if table.width in (12, 13):
        columns = list(range(table.width - 12, table.width))
        complete = [row for row in rows if not any(map(row.is_missing, columns))]
        rotations = read_numbers(complete, columns).reshape(-1, 3, 4)[..., :3]
        if complete and np.allclose(rotations @ rotations.transpose(0, 2, 1), np.eye(3), atol=0.02):
            return _read_matrices(table, rows, columns)
    if table.width >= 3:
        samples = read_samples(rows, [0], [1, 2])
        degrees = conventions.as_unnamed_degrees(samples, is_x_and_y=False)
        if table.width == 8:
            poses = read_samples(rows, [0], list(range(1, 8)), "seconds")
            if not degrees or np.median(np.linalg.norm(poses.values[:, 3:], axis=1)) < 1.1:
                return conventions.from_quaternions(poses), poses
        # A wider table is a GPS's log, such as MulRan's gps.csv, or is not understood.
        if degrees or table.width <= 4:
            return _track_from(_levelled(samples, [3] if table.width == 4 else None), degrees)
    raise InputError(
        f"{table.path} has {table.width} columns in no known trajectory format; use TUM (time x y "
        "z qx qy qz qw), KITTI (a 3 × 4 matrix), time x y, or a dataset's file with its header"
    )


def _levelled(samples: Samples, z_column: list[int] | None) -> Samples:
    with suppress(InputError):  # A height that is missing somewhere is not needed.
        if z_column:
            positions = np.c_[samples.values, read_numbers(samples.rows, z_column)]
            return conventions.level_positions(samples.with_values(positions))
    return samples


def _track_from(
    metres: Samples, degrees: Samples | None, angle_unit: str = "", is_yaw: bool = False
) -> _Reading:
    """The track of the samples in degrees if there are such, or else of those in metres."""
    if degrees is None:
        return conventions.from_metres(metres, angle_unit, is_yaw), metres
    fixes = conventions.only_fixes(degrees, "deg")
    metres = fixes.with_values(np.c_[east_north(fixes.values[:, :2]), fixes.values[:, 2:]])
    return replace(conventions.from_metres(metres, angle_unit, is_yaw), from_gps=True), metres


def _read_matrices(table: Table, rows: list[Row], columns: list[int]) -> _Reading:
    """Read poses (3, 4) in `columns` by what precedes them in each row.

    Nothing, or a frame number, means KITTI. Microseconds with the identity as the first pose mean
    a Boreas submission, and nanoseconds mean MulRan's truth. Any other time is taken as it is.
    """
    first = rows[0].time(0)
    has_times = table.width == 13 and (first >= 10**6 or rows[-1].time(0) - first != len(rows) - 1)
    if has_times:
        samples = read_samples(rows, [0], columns)
    else:
        stamps_ns = np.arange(len(rows)) * _NOMINAL_PERIOD_NS
        samples = Samples(rows, stamps_ns, read_numbers(rows, columns))
    matrices = samples.values.reshape(-1, 3, 4)
    track = conventions.from_rotations(samples.with_values(matrices[..., 3]), matrices[..., :3])
    # A further note says that z was not the height, as it is in both datasets.
    if not has_times or track.notes != samples.notes:
        return replace(track, has_times=has_times), samples
    unit = time_unit(first)[0]
    if unit == "microseconds" and np.allclose(matrices[0], np.eye(4)[:3], atol=1e-6):
        T_radar_first = np.insert(matrices, 3, np.eye(4)[3], axis=1)
        track = replace(track, poses=planar(FLIP @ np.linalg.inv(T_radar_first) @ FLIP))
        track = track.with_notes(f"{samples.name} was read as a Boreas submission")
    elif unit == "nanoseconds" or "global_pose" in samples.name.lower():
        note = f"{samples.name} was read as MulRan truth, and moved from the base to the radar"
        track = replace(track, poses=track.poses @ planar(T_MULRAN_BASE_RADAR)).with_notes(note)
    return track, samples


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
