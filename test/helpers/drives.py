"""Short simulated drives with a chosen motion, and exact matches without any image."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.linalg import expm

from radar_odometry import Odometry
from radar_odometry.core.geometry import between, xy_yaw
from radar_odometry.core.matches import Matches, Points
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.simulation import Drive, DriveConfig


def pose_after(twist, seconds):
    """By the matrix exponential, which shares nothing with the package's geometry."""
    vx, vy, rate = twist
    return expm(seconds * np.array([[0, -rate, vx], [rate, 0, vy], [0, 0, 0]]))


@cache
def steady(twist, count=5, braking=0.0, **config):
    """The scans of a drive at one twist, less any braking in m/s², and their true poses."""
    times, poses = np.arange(0, count / 4 - 0.2, 0.02), [np.eye(3)]
    for time in times[:-1]:
        speed = twist[0] if not braking else max(twist[0] - braking * max(time - 0.5, 0), 0)
        poses.append(poses[-1] @ pose_after((speed, *twist[1:]), 0.02))
    route = Trajectory(np.rint(times * 1e9).astype(np.int64), np.array(poses))
    drive = Drive(DriveConfig(**{"seed": 7, **config}), route)
    return tuple(drive), drive.truth.poses


@cache
def warm(method, *settings):
    return Odometry.from_method(method, dict(setting.split("=") for setting in settings))


def track(method, scans, *settings):
    odometry = warm(method, *settings)
    odometry.reset()
    return [odometry.process(scan) for scan in scans]


def step_errors(estimates, truth):
    """Metres and degrees, for each step."""
    poses = np.array([estimate.T_odom_radar for estimate in estimates])
    x, y, yaw = xy_yaw(between(between(truth[:-1], truth[1:]), between(poses[:-1], poses[1:]))).T
    return np.hypot(x, y), np.degrees(np.abs(yaw))


def seen(landmarks, twist, mid_time, beta=0.049):
    """Fixed landmarks as a radar that spins clockwise and moves at `twist` measures them."""
    xy, times = [], []
    for landmark in landmarks:
        time = 0.0
        for _ in range(4):
            local = np.linalg.solve(pose_after(twist, mid_time + time), [*landmark, 1])[:2]
            measured_at, time = time, (-np.arctan2(local[1], local[0]) / 2 / np.pi % 1 - 0.5) / 4
        direction = local / np.linalg.norm(local)
        xy.append(local - beta * (direction @ twist[:2]) * direction)
        times.append(measured_at)
    return Points(np.array(xy), np.array(times), np.full(len(xy), beta))


def exact_matches(twist, count=60, wrong=0, times=(0.0, 0.25), seed=0):
    """`count` true matches, of which the last `wrong` are then moved anywhere."""
    rng = np.random.default_rng(seed)
    landmarks = rng.uniform(-70, 70, (count, 2))
    earlier, later = (seen(landmarks, np.array(twist), time) for time in times)
    later.xy[count - wrong :] = rng.uniform(-70, 70, (wrong, 2))
    return Matches(earlier, later, np.tile(np.eye(2) / 0.1**2, (count, 1, 1)))


def numerical_jacobian(function, at, step=1e-5):
    columns = [(function(at + d) - function(at - d)) / (2 * step) for d in step * np.eye(len(at))]
    return np.stack(columns, axis=-1)


def track_aided(method, scans, gyro=((), ()), wheels=((), ()), *settings):
    """Each sensor is its stamps and its values. A scan gets the readings to its sweep's end."""
    odometry = warm(method, *settings)
    odometry.reset()
    sensors = [
        (odometry.add_gyro, list(zip(*gyro, strict=True))[::-1]),
        (odometry.add_wheel_speed, list(zip(*wheels, strict=True))[::-1]),
    ]
    estimates = []
    for scan in scans:
        for add, readings in sensors:
            while readings and readings[-1][0] <= scan.stamp_ns + scan.times.max() * 1e9:
                add(*readings.pop())
        estimates.append(odometry.process(scan))
    return estimates


def blanked(scans, blind):
    """The scans, with nothing in those whose indices are in `blind`."""
    return [
        replace(scan, power=np.zeros_like(scan.power)) if index in blind else scan
        for index, scan in enumerate(scans)
    ]
