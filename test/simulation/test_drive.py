import numpy as np
import pytest
from drives import track

from radar_odometry import Sensor, open_sequence
from radar_odometry.core.geometry import between, xy_yaw
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.formats.trajectory_files import read_trajectory
from radar_odometry.simulation import Drive, DriveConfig, objects
from radar_odometry.simulation.echoes import Rays
from radar_odometry.simulation.radars import RadarModel
from radar_odometry.simulation.receiver import polar_image
from radar_odometry.simulation.scenes import SCENES

RNG = np.random.default_rng(0)
TURN = np.arange(400) / 400


def picture(*things, speed=0.0, chirp=1.0):
    """A radar that drives along x and is at the origin at mid-sweep. A bin is 0.1 m."""
    times = (TURN - 0.5) / 4
    ones = np.ones(400)
    rays = Rays(
        times, speed * times + 0j, speed * ones + 0j, np.exp(-2j * np.pi * TURN), chirp * ones
    )
    look = RadarModel(800, noise=0.0, pulse=2.0, clutter=-20.0)
    return polar_image(
        objects.Objects.joined(things), rays, Sensor(0.1), look, np.random.default_rng(0)
    )


def target(place):
    return objects.points(np.array([place], complex), 45.0, RNG, glint=0.0)


def brightest(power):
    ray, column = np.unravel_index(power.argmax(), power.shape)
    return ray, (column + 0.5) / 10


def test_the_antenna_turns_clockwise():
    assert brightest(picture(target(-30.05j))) == (100, 30.05)


@pytest.mark.parametrize("chirp", [1, -1])
def test_what_recedes_looks_too_far_on_an_up_chirp(chirp):
    ray, distance = brightest(picture(target(-40), speed=20.0, chirp=chirp))
    assert (ray, distance) == (200, pytest.approx(40 + chirp * 0.049 * 20, abs=0.1))


def test_a_target_is_seen_from_where_the_radar_is_when_the_beam_passes():
    # The beam points right 1/16 s before mid-sweep, when the radar is 1.25 m further back.
    assert brightest(picture(target(-1.25 - 10j), speed=20.0))[0] == 100


def test_a_wall_shades_what_is_behind_it_and_mirrors_what_is_before_it():
    wall = objects.wall(np.array([-20 - 10j, 20 - 10j]), 0.0, 30.0, RNG)
    assert picture(target(-40j), wall)[100, 390:410].max() < picture(target(-40j)).max() - 45
    assert (
        picture(target(8j), wall)[100, 270:290].max() > picture(target(8j))[100, 270:290].max() + 15
    )


@pytest.mark.parametrize("scene", [name for name, scene in SCENES.items() if not scene.shore])
def test_each_scene_is_driven_as_a_car_could(scene):
    drive = Drive(DriveConfig(scene=scene, length=600, seed=1))
    twists = drive.twists()
    steps = xy_yaw(between(drive.truth.poses[:-1], drive.truth.poses[1:]))
    assert drive.truth.distances()[-1] == pytest.approx(600, rel=0.04)
    assert twists[0, 0] > 2
    assert np.abs(np.diff(twists[:, 0])).max() < 1.0
    assert np.abs(twists[:, 0] * twists[:, 2]).max() < 6.0
    assert np.allclose(steps[:, 0], (twists[1:, 0] + twists[:-1, 0]) / 8, atol=0.1)
    assert drive.scan(3).power.max() > 90


def test_a_seed_gives_the_same_scans_and_another_visit_other_ones_on_the_same_road():
    first, again, other = (Drive(DriveConfig(length=30, visit=visit)) for visit in (0, 0, 1))
    assert np.array_equal(first.scan(2).power, again.scan(2).power)
    assert not np.array_equal(first.scan(2).power, other.scan(2).power)
    assert np.array_equal(first.road.line, other.road.line)


def test_the_gyro_is_noisy_and_biased():
    drive = Drive(DriveConfig(length=300))
    stamps, rates = drive.gyro()
    errors = np.interp(drive.truth.stamps_ns, stamps, rates) - drive.twists()[:, 2]
    assert 0.001 < abs(errors.mean()) < 0.004
    assert 0.001 < errors.std() < 0.003


def test_a_real_route_is_followed(real_data):
    whole = read_trajectory(real_data / "routes" / "boreas-2021-09-02-11-42-radar_poses.csv")
    route = Trajectory(whole.stamps_ns[400:500], whole.poses[400:500])
    truth = Drive(DriveConfig(), route).truth
    expected = route.at(truth.stamps_ns - truth.stamps_ns[0] + route.stamps_ns[0])
    assert np.abs(xy_yaw(between(expected, truth.poses))).max() < 0.05


@pytest.mark.parametrize(
    ("sensor", "path"),
    [
        ("oxford", "oxford/2019-01-10-14-36-48-radar-oxford-10k-partial"),
        ("mulran", "mulran/KAIST03"),
        ("radiate", "radiate"),
        ("boreas_road_trip", "boreas/road-trip-scan"),
    ],
)
def test_power_and_inlier_share_are_within_half_of_the_real_scans(sensor, path, real_data):
    real = list(open_sequence(real_data / path))
    drives = [Drive(DriveConfig(scene, sensor, 60, seed=11)) for scene in ("town", "suburb")]
    simulated = [[drive.scan(i) for i in range(3)] for drive in drives]

    def percentiles(scans):
        return np.percentile([scan.power[:, ::7] for scan in scans], [50, 75, 90, 98, 99.9])

    def inlier_share(*runs):
        return np.mean(
            [e.keypoints.inliers.mean() for run in runs for e in track("mc_ransac", run)[1:]]
        )

    ratios = list(percentiles(simulated[0] + simulated[1]) / percentiles(real))
    if len(real) > 2:
        ratios.append(inlier_share(*simulated) / inlier_share(real))
    assert 1 / 1.5 <= min(ratios) <= max(ratios) <= 1.5
