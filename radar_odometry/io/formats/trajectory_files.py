"""Reads any trajectory file, recognised by its header or its shape, and writes TUM lines."""

from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from radar_odometry.core.arrays import Floats
from radar_odometry.core.atomic import write_atomically
from radar_odometry.core.geometry import se2, xy_yaw
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.io.formats.table import TIME_COLUMN, Row, Table, open_table, time_unit
from radar_odometry.io.formats.tracks import east_north, poses_along
from radar_odometry.io.frames import FLIP, planar

T_MULRAN_BASE_RADAR = (1.50, -0.04, 1.97, np.radians(0.9))
"""x, y, z and yaw. MulRan's truth is the pose of the vehicle's base."""

_NOMINAL_PERIOD_NS = 250_000_000  # for files without times: Navtech's usual 4 Hz


def read_trajectory(path: Path) -> Trajectory:
    """The radar's planar poses from TUM, KITTI, a dataset's truth or a track of positions."""
    table = open_table(path)
    rows = list(table.rows)
    return _read_by_header(table, rows) or _read_by_shape(table, rows)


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


def _read_by_header(table: Table, rows: list[Row]) -> Trajectory | None:
    """Read a table by its column names; None if they are of no known format."""
    if columns := table.columns("source_timestamp", "destination_timestamp", "x", "y", "yaw"):
        return _chain_oxford_steps(rows, *columns)
    if table.columns("source_timestamp") or table.columns("destination_timestamp"):
        raise InputError(
            f"{table.path} lacks one of the Oxford truth's columns: source_timestamp, "
            "destination_timestamp, x, y, yaw"
        )
    time = (table.columns(TIME_COLUMN) or [0])[0]
    if columns := table.columns("x|tx", "y|ty", "qx", "qy", "qz", "qw"):
        return _stamp_poses(rows, time, _from_quaternions(rows, columns), expected_unit="seconds")
    # Boreas's heading, despite its name, runs counter-clockwise from east.
    boreas = table.columns("easting", "northing", "heading", "angvel_z")
    if columns := (boreas and boreas[:3]) or table.columns("x", "y", "yaw|theta"):
        return _stamp_poses(rows, time, se2(*_numbers(rows, columns).T))
    for names in (("easting|utm_easting", "northing|utm_northing"), ("x", "y")):
        if columns := table.columns(*names):
            return _from_positions(rows, time, _numbers(rows, columns))
    if columns := table.columns("latitude|lat", "longitude|lon"):
        return _from_positions(rows, time, east_north(_numbers(rows, columns), table.path))
    return None


def _read_by_shape(table: Table, rows: list[Row]) -> Trajectory:
    """Read a table by its width: time x y [z], TUM, 3 × 4 matrices, or MulRan's GPS."""
    if table.width in (3, 4):
        return _from_positions(rows, 0, _numbers(rows, [1, 2]))
    if table.width == 8:
        return _stamp_poses(rows, 0, _from_quaternions(rows, [1, 2, 4, 5, 6, 7]), "seconds")
    if table.width in (12, 13):
        values = _numbers(rows, list(range(table.width - 12, table.width)))
        matrices = values.reshape(-1, 3, 4)
        rotations = matrices[..., :3]
        if np.allclose(rotations @ rotations.transpose(0, 2, 1), np.eye(3), atol=0.02):
            return _from_matrices(table, rows, matrices)
        # MulRan's gps.csv: latitude, longitude, altitude and a covariance.
        if table.width == 13 and (np.ptp(values[:, :2], axis=0) < 2).all() and values[0, 0]:
            return _from_positions(rows, 0, east_north(values[:, :2], table.path))
    raise InputError(
        f"{table.path} has {table.width} columns in no known trajectory format; use TUM (time x y "
        "z qx qy qz qw), KITTI (a 3 × 4 matrix), time x y, or a dataset's file with its header"
    )


def _from_matrices(table: Table, rows: list[Row], matrices: Floats) -> Trajectory:
    """Read poses (N, 3, 4) by what precedes them in each row.

    Nothing, or a frame number, means KITTI. Microseconds with the identity as the first pose mean
    a Boreas submission, and nanoseconds mean MulRan's truth. Any other time is taken as it is.
    """
    _check_level(rows, matrices)
    first = rows[0].exact(0)
    if table.width == 12 or (first < 10**6 and rows[-1].exact(0) - first == len(rows) - 1):
        stamps_ns = np.arange(len(rows)) * _NOMINAL_PERIOD_NS
        return Trajectory(stamps_ns, planar(matrices), has_times=False)
    unit = time_unit(first)[0]
    if unit == "microseconds" and np.allclose(matrices[0], np.eye(4)[:3], atol=1e-6):
        T_radar_first = np.concatenate([matrices, np.tile(np.eye(4)[3], (len(rows), 1, 1))], axis=1)
        trajectory = _stamp_poses(rows, 0, planar(FLIP @ np.linalg.inv(T_radar_first) @ FLIP))
        return replace(trajectory, notes=(f"{table.path.name} was read as a Boreas submission",))
    if unit == "nanoseconds" or "global_pose" in table.path.name.lower():
        x, y, _, yaw = T_MULRAN_BASE_RADAR
        trajectory = _stamp_poses(rows, 0, planar(matrices) @ se2(x, y, yaw))
        note = f"{table.path.name} was read as MulRan truth, and moved from the base to the radar"
        return replace(trajectory, notes=(note,))
    return _stamp_poses(rows, 0, planar(matrices))


def _chain_oxford_steps(
    rows: list[Row], later: int, earlier: int, x: int, y: int, yaw: int
) -> Trajectory:
    """Chain Oxford's relative poses. The arguments after `rows` are column indices.

    Each row is the later pose in the earlier one's frame, with y and yaw positive to the right.
    """
    steps = _stamp_poses(rows, later, se2(*(_numbers(rows, [x, y, yaw]) * [1, -1, -1]).T))
    starts = _stamp_poses(rows, earlier, np.zeros((len(rows), 3, 3))).stamps_ns
    if len(starts) != len(steps) or (np.abs(starts[1:] - steps.stamps_ns[:-1]) > 10**7).any():
        raise InputError(
            f"{rows[0].path} has a step that does not start where the last one ended; a row is "
            "missing, so its relative poses cannot be chained"
        )
    if starts[0] >= steps.stamps_ns[0]:
        raise rows[0].error("source_timestamp must be later than destination_timestamp")
    poses = [np.eye(3)]
    for step in steps.poses:
        poses.append(poses[-1] @ step)
    return Trajectory(np.concatenate([starts[:1], steps.stamps_ns]), np.array(poses))


def _from_quaternions(rows: list[Row], columns: list[int]) -> Floats:
    """(N, 3, 3): planar poses from the `columns` of x, y, qx, qy, qz and qw."""
    values = _numbers(rows, columns)
    lengths = np.linalg.norm(values[:, 2:], axis=1)
    for index in np.flatnonzero(np.abs(lengths - 1) > 0.02):
        raise rows[index].error("qx qy qz qw is not a unit quaternion; is this a TUM file?")
    rotations = Rotation.from_quat(values[:, 2:]).as_matrix()
    _check_level(rows, rotations)
    return se2(values[:, 0], values[:, 1], np.arctan2(rotations[:, 1, 0], rotations[:, 0, 0]))


def _check_level(rows: list[Row], rotations: Floats) -> None:
    """Refuse a pose whose z axis is more than about 45° from the vertical."""
    for index in np.flatnonzero(np.abs(rotations[:, 2, 2]) < 0.7):
        raise rows[index].error(
            "the pose's z axis is not vertical, as in a camera's frame; give poses with x "
            "forward and z up, and quaternions in the order qx qy qz qw"
        )


def _from_positions(rows: list[Row], time: int, positions: Floats) -> Trajectory:
    """Make a trajectory from positions (N, 2) alone. `time` is the index of the time column."""
    track = _stamp_poses(rows, time, se2(positions[:, 0], positions[:, 1], 0.0))
    return replace(track, poses=poses_along(track.poses[:, :2, 2]), has_headings=False)


def _stamp_poses(
    rows: list[Row], column: int, poses: Floats, expected_unit: str = ""
) -> Trajectory:
    """Stamp `poses` (N, 3, 3) with the times in `column`, sorted and with each time once.

    A note says so if the times are not in `expected_unit`.
    """
    times: list[Decimal] = [row.exact(column) for row in rows]
    unit, scale = time_unit(max(times, key=abs))
    stamps_ns, kept = np.unique([int(time * scale) for time in times], return_index=True)
    if 2 * len(kept) <= len(rows):
        raise rows[-1].error(
            f"its time, {rows[-1].cells[column]}, is one of only {len(kept)} in {len(rows)} rows; "
            "if a spreadsheet has rounded them, export all digits"
        )
    note = f"the times in {rows[0].path.name} are in {unit}, not {expected_unit}; converted"
    notes = () if expected_unit in ("", unit) else (note,)
    return Trajectory(stamps_ns, poses[kept], notes=notes)


def _numbers(rows: list[Row], columns: list[int]) -> Floats:
    return np.array([[row.number(column) for column in columns] for row in rows])
