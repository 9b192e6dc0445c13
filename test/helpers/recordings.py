"""One short simulated drive, written as each dataset stores it, without the package's writers."""

import struct
from functools import cache

import cv2
import numpy as np

from radar_odometry import Odometry
from radar_odometry.core.geometry import between, se2, xy_yaw
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.datasets.oxford import write_sequence
from radar_odometry.simulation import Drive, DriveConfig

METHOD = "mc_ransac"
COUNTS = 13 + 14 * np.arange(400)
# An image without metadata has its rays at counts 7, 21, …, and the simulator's are at 13, 27, ….
BARE_AZIMUTH = {"source.zero_azimuth": -6 / 5600 * 360}


@cache
def drive(sensor="oxford"):
    """Six scans along a left bend at 8 m/s, with a heading and a place that hide no mistake."""
    seconds = np.arange(0, 1.4, 0.05)
    yaws = 0.15 * seconds
    bend = se2(8 / 0.15 * np.sin(yaws), 8 / 0.15 * (1 - np.cos(yaws)), yaws)
    route = Trajectory(np.rint(seconds * 1e9).astype(np.int64), se2(40, -25, 0.7) @ bend)
    return Drive(DriveConfig(sensor=sensor, seed=3), route)


@cache
def scans(sensor="oxford"):
    return tuple(drive(sensor))


def gyro(sensor="oxford"):
    return list(zip(*(values.tolist() for values in drive(sensor).gyro()), strict=True))


def poses_of(sequence, method=METHOD):
    """(N, 3): x, y and yaw as offline odometry finds them."""
    odometry = Odometry.from_method(method)
    return np.array([xy_yaw(odometry.process(scan).T_odom_radar) for scan in sequence])


@cache
def reference_poses():
    return poses_of(scans())


def relative(poses):
    return xy_yaw(between(poses[0], poses))


def ray_stamps_ns(scan):
    return scan.stamp_ns + np.rint(scan.times * 1e9).astype(np.int64)


def with_metadata(scan, unit_ns=1000, stamps_ns=None):
    stamps = (ray_stamps_ns(scan) if stamps_ns is None else stamps_ns) // unit_ns
    rows = zip(stamps, COUNTS, scan.chirps, strict=True)
    packed = b"".join(struct.pack("<qHB", t, count, 255 * int(up > 0)) for t, count, up in rows)
    return np.hstack([np.frombuffer(packed, np.uint8).reshape(-1, 11), scan.power])


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        path.write_text(content)
    else:
        cv2.imwrite(str(path), content)
    return path


def write_oxford(root, sensor="oxford"):
    """As `simulate` writes it."""
    write_sequence(root, scans(sensor), drive(sensor).truth, gyro(sensor))
    return root


def boreas_truth(truth, unit_ns=1000):
    header = "GPSTime,easting,northing,altitude,vel_east,vel_north,vel_up,roll,pitch,heading,"
    rows = [
        f"{t // unit_ns},{x + 623000:.6f},{y + 4848000:.6f},150,0,0,0,3.13,0.02,{yaw:.12f},0,0,0\n"
        for t, (x, y, yaw) in zip(truth.stamps_ns, xy_yaw(truth.poses), strict=True)
    ]
    return header + "angvel_z,angvel_y,angvel_x\n" + "".join(rows)


def write_boreas(parent, sensor="oxford", unit_ns=1000, shift_s=0):
    root, truth = parent / "boreas-2023-11-14-22-13", drive(sensor).truth
    for scan in scans(sensor):
        stamps_ns = ray_stamps_ns(scan) + shift_s * 10**9
        name = scan.stamp_ns // 1000 + shift_s * 10**6
        save(root / "radar" / f"{name}.png", with_metadata(scan, 1000, stamps_ns))
    shifted = Trajectory(truth.stamps_ns + shift_s * 10**9, truth.poses)
    save(root / "applanix" / "radar_poses.csv", boreas_truth(shifted, unit_ns))
    return root


def write_mulran(parent, oxford_form):
    root, truth = parent / "KAIST02", drive().truth
    for scan in scans():
        folder = "polar_oxford_form" if oxford_form else "sensor_data/radar/polar"
        image = with_metadata(scan, unit_ns=1) if oxford_form else scan.power.T
        save(root / folder / f"{ray_stamps_ns(scan)[-1]}.png", image)
    stamps_ns = np.arange(truth.stamps_ns[0] - 33_000_000, truth.stamps_ns[-1] + 10**8, 10**7)
    bases = truth.at(stamps_ns) @ np.linalg.inv(se2(1.5, -0.04, np.radians(0.9)))
    rows = [
        f"{t},{T[0, 0]},{T[0, 1]},0,{T[0, 2] + 353000},{T[1, 0]},{T[1, 1]},0,{T[1, 2] + 4026000},"
        "0,0,1,19\n"
        for t, T in zip(stamps_ns, bases, strict=True)
    ]
    save(root / "global_pose.csv", "".join(rows))
    return root


def write_radiate(parent):
    root, index = parent / "city_1_0", ""
    for number, scan in enumerate(scans(), start=1):
        save(root / "Navtech_Polar" / f"{number:06d}.png", scan.power.T)
        seconds, rest = divmod(scan.stamp_ns, 10**9)
        index += f"Frame: {number:06d} Time: {seconds}.{rest:09d}\n"
    save(root / "Navtech_Polar.txt", index)
    return root


def write_bare(parent, image_of, name_of=lambda _, scan: scan.stamp_ns):
    for number, scan in enumerate(scans()):
        save(parent / "scans" / f"{name_of(number, scan)}.png", image_of(scan))
    return parent / "scans"
