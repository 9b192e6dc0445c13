"""One short simulated drive, written as each dataset stores it, without the package's writers."""

import json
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
MAP_ORIGIN = np.array([255000.0, 5242000.0])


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


def true_track(lever_arm, sensor="oxford"):
    """Stamps (N,) and positions (N, 2) at 10 Hz, of a point `lever_arm` m ahead of the radar."""
    truth = drive(sensor).truth
    stamps_ns = np.arange(truth.stamps_ns[0] - 10**9, truth.stamps_ns[-1] + 10**9, 10**8)
    return stamps_ns, (truth.at(stamps_ns) @ se2(lever_arm, 0, 0))[:, :2, 2] + MAP_ORIGIN


def xsens_table(up=1):
    """As MulRan and HeRCULES have it: a quaternion, Euler angles, rates, forces and a field."""
    rows = (f"{t},0,0,0,1,1,2,3,0.4,0.5,{up * w},0.1,0.2,{up * 9.8},7,8,9\n" for t, w in gyro())
    return "".join(rows)


def write_oord(parent):
    """With a packet counter that wraps, in place of the encoder's counts."""
    root = parent / "2021-11-25-12-01-20"
    for number, scan in enumerate(scans()):
        image = with_metadata(scan)
        packets = (65000 + 400 * number + np.arange(400)).astype("<u2")
        image[:, 8:10] = packets[:, None].view(np.uint8)
        save(root / "Navtech_CTS350-X_Radar" / f"{ray_stamps_ns(scan)[0] // 1000}.png", image)
    rows = (
        f"{t // 1000},{y:.4f},{x:.4f}\n" for t, (x, y) in zip(*true_track(-0.7634), strict=True)
    )
    save(root / "MicrostrainMIP/gps.csv", "timestamp,utm_northing,utm_easting\n" + "".join(rows))
    return root


def fomo_link(parent, child, position, orientation):
    return {
        "to": child,
        "from": parent,
        "position": dict(zip("xyz", position, strict=True)),
        "orientation": dict(zip("xyzw", orientation, strict=True)),
    }


def write_fomo(parent):
    """The radar is 0.9 m behind the base and faces backwards, and the IMU lies on its side."""
    root = parent / "red_2023-11-14-22-13"
    for scan in scans():
        image = with_metadata(scan)
        image[:, 8:10] = ((COUNTS + 2800) % 5600).astype("<u2")[:, None].view(np.uint8)
        image[:, 10] = 0
        save(root / "navtech" / f"{ray_stamps_ns(scan)[0] // 1000}.png", image)
    links = [
        fomo_link("base_link", "robosense", (0, 0, 0), (0, 0, 1, 0)),
        fomo_link("robosense", "navtech", (0.9, 0, 0.1), (1, 0, 0, 0)),
        fomo_link("robosense", "vectornav", (0.8, 0, -0.4), (0.5**0.5, 0, 0, 0.5**0.5)),
    ]
    save(root / "calib/transforms.json", json.dumps(links, indent=2))
    track = zip(*true_track(0.9), strict=True)
    rows = (f"{t // 10**9}.{t % 10**9:09d} {x:.4f} {y:.4f} 640 0 0 0 1\n" for t, (x, y) in track)
    save(root / "gt.txt", "".join(rows))
    rows = (f"{t // 1000},0.4,{rate},0.5,0.1,9.8,0.2\n" for t, rate in gyro())
    save(root / "vectornav.csv", "t,ax,ay,az,lx,ly,lz\n" + "".join(rows))
    return root


def write_hercules(parent):
    root, rows = parent / "01", []
    for scan, (x, y, yaw) in zip(scans(), xy_yaw(drive().truth.poses), strict=True):
        save(root / "Radar/Navtech" / f"{ray_stamps_ns(scan)[-1]}.png", scan.power.T)
        rows.append(f"{scan.stamp_ns} {x} {y} -1 0 0 {np.sin(yaw / 2)} {np.cos(yaw / 2)}\n")
    save(root / "PR_GT/Navtech_gt.txt", "".join(rows))
    save(root / "sensor_data/xsens_imu.csv", xsens_table())
    return root


def write_bare(parent, image_of, name_of=lambda _, scan: scan.stamp_ns):
    for number, scan in enumerate(scans()):
        save(parent / "scans" / f"{name_of(number, scan)}.png", image_of(scan))
    return parent / "scans"
