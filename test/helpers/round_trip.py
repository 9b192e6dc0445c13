"""A short drive up a street and back in the other lane, for the tests of mapping."""

from dataclasses import replace
from functools import cache

import numpy as np
from pyproj import Geod

from radar_odometry import Odometry, Status
from radar_odometry.config import Config
from radar_odometry.core.geometry import between, exp, se2
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.mapping.mapper import KeyframeMapper
from radar_odometry.mapping.poses import OdometryPose
from radar_odometry.simulation import Drive, DriveConfig

GEOD = Geod(ellps="WGS84")
BEARING = 250.0  # degrees from north, of the simulated world's x axis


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


@cache
def well_mapped(first, end, visit=0):
    """The map of some scans, in the frame of the first of them, with the default odometry."""
    mapper = KeyframeMapper(Config())
    feed(mapper, scans(first, end, visit))
    mapper.finish()
    return mapper.map


def poses_after_reset(first, start_ns):
    """Exact odometry from a reset at the drive's scan `first`, with stamps from `start_ns` on."""
    truth = drive().truth
    rest = Trajectory(
        truth.stamps_ns[first:] - truth.stamps_ns[first] + start_ns, truth.poses[first:]
    )
    poses = drifting_odometry(rest, (0.01, 0.01, 3e-4), (0, 0, 0))
    return [replace(poses[0], status=Status.INITIALIZING), *poses[1:]]


def degrees_of(positions):
    """Latitudes and longitudes (N, 2) of the simulated world's points (N, 2)."""
    x, y = np.transpose(positions)
    bearings = BEARING - np.degrees(np.arctan2(y, x))
    starts = [[value] * len(x) for value in (-3.32, 55.91)]
    longitudes, latitudes, _ = GEOD.fwd(*starts, bearings.tolist(), np.hypot(x, y).tolist())
    return np.c_[latitudes, longitudes]


def metres_apart(these, those):
    return np.array(GEOD.inv(*these.T[::-1].tolist(), *those.T[::-1].tolist())[2])


def add_fixes(mapper, first, end):
    """Give a mapper exact fixes for some scans, which claim 10 cm."""
    truth = drive().truth
    degrees = degrees_of(truth.poses[first:end, :2, 2])
    for stamp_ns, fix in zip(truth.stamps_ns[first:end].tolist(), degrees.tolist(), strict=True):
        mapper.gnss.add(stamp_ns, *fix, 0.1)


@cache
def on_earth(first, end):
    """As `well_mapped`, with a georeference."""
    mapper = KeyframeMapper(Config())
    feed(mapper, scans(first, end))
    add_fixes(mapper, first, end)
    mapper.finish()
    return mapper.map
