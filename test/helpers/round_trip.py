"""A short drive up a street and back in the other lane, for the tests of mapping."""

from functools import cache

import numpy as np

from radar_odometry import Odometry
from radar_odometry.config import Config
from radar_odometry.core.geometry import between, exp, se2
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.mapping.mapper import KeyframeMapper
from radar_odometry.mapping.poses import OdometryPose
from radar_odometry.simulation import Drive, DriveConfig


@cache
def drive(visit=0, scene="town", seed=11):
    """80 m up the street, a slow turn to the left, and back 10 m to the side."""
    times = np.arange(0.0, 16.0, 0.05)
    bend = np.exp(-0.5 * ((times - 8.0) / 1.3) ** 2)
    speeds = 14.0 - 12.0 * np.exp(-0.5 * ((times - 8.0) / 2.6) ** 2) ** 0.5
    poses = [np.eye(3)]
    for speed, turn in zip(speeds[:-1], np.pi * bend / bend.sum(), strict=False):
        poses.append(poses[-1] @ exp(np.array([0.05 * 1.4 * speed, 0.0, turn])))
    route = Trajectory(np.rint(times * 1e9).astype(np.int64), np.array(poses))
    return Drive(DriveConfig(scene=scene, seed=seed, visit=visit), route)


@cache
def scan(index, visit=0):
    return drive(visit).scan(index)


def scans(first=0, end=None, visit=0):
    return [scan(index, visit) for index in range(len(drive()))[first:end]]


def drifting_odometry(truth, sigmas=(0.05, 0.03, 0.003), bias=(0.02, 0.0, 0.001)):
    """The poses of an odometry with these errors in each step. Its covariance omits the bias."""
    rng = np.random.default_rng(0)
    pose = np.eye(3)
    covariance = np.zeros((3, 3))
    odometry_poses = [OdometryPose(int(truth.stamps_ns[0]), pose, covariance)]
    steps = between(truth.poses[:-1], truth.poses[1:])
    for stamp_ns, step in zip(truth.stamps_ns[1:], steps, strict=True):
        moved = pose @ step @ se2(*rng.normal(bias, sigmas))
        dx, dy = moved[:2, 2] - pose[:2, 2]
        lever = se2(-dy, dx, 0.0)
        turn = np.eye(3)
        turn[:2, :2] = moved[:2, :2]
        covariance = lever @ covariance @ lever.T + turn @ np.diag(sigmas) ** 2 @ turn.T
        pose = moved
        odometry_poses.append(OdometryPose(int(stamp_ns), pose, covariance))
    return odometry_poses


def feed(mapper, scans, odometry_poses=None):
    """Give each scan with its pose, or else with a new odometry's. Returns the state after each."""
    odometry = Odometry.from_method("scan_to_map")
    states = []
    for index, one in enumerate(scans):
        mapper.process(one, odometry_poses[index] if odometry_poses else odometry.process(one))
        states.append(mapper.state)
    return states


@cache
def mapped(end=None):
    """The mapper after the drive's first scans, with drifting odometry. Leave it as it is."""
    mapper = KeyframeMapper(Config())
    feed(mapper, scans(0, end), drifting_odometry(drive().truth))
    return mapper
