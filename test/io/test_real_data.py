"""Every real file, checked against what its dataset's authors say of it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from recordings import poses_of

from radar_odometry import InputError, open_sequence
from radar_odometry.core.geometry import between, log
from radar_odometry.evaluation.metrics import absolute_error
from radar_odometry.evaluation.pairing import paired
from radar_odometry.evaluation.score import score
from radar_odometry.io.datasets.boreas import read_mount
from radar_odometry.io.formats.trajectory_files import read_trajectory


def assert_one_clockwise_turn(scan, bins, reach):
    assert scan.power.shape == (400, bins)
    assert scan.ranges[-1] == pytest.approx(reach, abs=0.5)
    assert np.degrees(np.diff(scan.azimuths)) == pytest.approx(-0.9, abs=0.15)
    assert -1.0 < np.degrees(scan.azimuths[0]) <= 0
    assert np.diff(scan.times) == pytest.approx(0.25 / 400, rel=0.15)
    assert scan.times[[0, -1]] == pytest.approx([-0.125, 0.125], abs=0.004)


def test_oxford_scans_are_stamped_where_the_truth_has_its_poses(oxford_sequence):
    sequence = open_sequence(oxford_sequence)
    assert len(sequence) == 8
    for scan in sequence:
        assert_one_clockwise_turn(scan, 3768, 165.0)
        assert np.abs(sequence.truth.stamps_ns - scan.stamp_ns).min() < 4e6
    assert sequence.skipped == 0


def test_oxford_scans_move_as_their_truth(oxford_sequence):
    sequence = open_sequence(oxford_sequence)
    true = sequence.truth.at(np.array([scan.stamp_ns for scan in sequence]))
    x, y, yaw = poses_of(sequence)[-1]
    T = between(true[0], true[-1])
    assert (x, y) == pytest.approx(T[:2, 2], abs=0.7)
    assert yaw == pytest.approx(np.arctan2(T[1, 0], T[0, 0]), abs=0.01)


def test_oxford_truth_has_the_handedness_of_its_gps(oxford_sequence):
    truth = read_trajectory(oxford_sequence / "gt" / "radar_odometry.csv")
    ours, gps = paired(truth, read_trajectory(oxford_sequence / "gps" / "gps.csv"))
    assert ours.distances()[-1] > 2500
    assert absolute_error(ours.poses, gps.poses) < 3.0


def test_a_single_oxford_scan_needs_its_sensor_named(real_data):
    folder = real_data / "oxford" / "single-scans"
    with pytest.raises(InputError, match=r"radar\.range_resolution"):
        open_sequence(folder)
    (scan,) = open_sequence(folder, {"sensor": "oxford"})
    assert_one_clockwise_turn(scan, 3768, 165.0)
    assert (scan.stamp_ns - 1547120953445209000) * 1e-9 == pytest.approx(0.125, abs=0.006)


def test_mulran_in_oxford_form_stands_still_and_is_named_for_its_last_ray(real_data):
    sequence = open_sequence(real_data / "mulran" / "KAIST03")
    for scan, (named_ns, _) in zip(sequence, sequence.files, strict=True):
        assert_one_clockwise_turn(scan, 3360, 200.0)
        assert (named_ns - scan.stamp_ns) * 1e-9 == pytest.approx(0.125, abs=0.006)
    assert np.abs(poses_of(sequence)).max() < 0.05


def test_a_native_mulran_scan_has_its_range_down_the_rows(real_data):
    (scan,) = open_sequence(real_data / "mulran/single-scans/polar.png", {"sensor": "mulran"})
    assert_one_clockwise_turn(scan, 3360, 200.0)
    assert scan.power[:, :1000].mean() > 1.5 * scan.power[:, -1000:].mean()


def test_a_road_trip_scan_keeps_both_chirps(real_data):
    (scan,) = open_sequence(real_data / "boreas" / "road-trip-scan")
    assert_one_clockwise_turn(scan, 6848, 299.7)
    assert (scan.stamp_ns, scan.sensor.range_offset) == (1733239501983835000, -0.31)
    assert (scan.chirps[1:] == -scan.chirps[:-1]).all()


def test_the_boreas_radar_is_upright_and_faces_forward(real_data):
    T_base_radar = read_mount(real_data / "boreas")
    assert_allclose(T_base_radar[:3, :3], np.eye(3), atol=0.04)
    assert_allclose(T_base_radar[:3, 3], [0, 0, 0.66], atol=1e-9)


def test_radiate_turns_right_and_its_gps_does_not_overlap(real_data):
    sequence = open_sequence(real_data / "radiate" / "fog_6_0")
    scans = list(sequence)
    assert len(scans) == 12
    for scan in scans:
        assert_one_clockwise_turn(scan, 576, 100.4)
    x, _, yaw = poses_of(scans)[-1]
    assert (x, np.degrees(yaw)) == pytest.approx((28.0, -3.2), abs=1.2)

    gps = sequence.truth
    assert gps.distances()[-1] / (np.ptp(gps.stamps_ns) * 1e-9) == pytest.approx(12.6, abs=1.5)
    assert (gps.stamps_ns[0] - scans[-1].stamp_ns) * 1e-9 == pytest.approx(61, abs=2)


@pytest.mark.parametrize(
    ("name", "kilometres"),
    [
        ("oxford-2019-01-10-11-46-21-radar_odometry.csv", 9.0),
        ("boreas-2021-08-05-13-34-radar_poses.csv", 8.0),
        ("boreas-2021-09-02-11-42-radar_poses.csv", 8.0),
    ],
)
def test_routes_are_driven_nose_first_at_four_hertz(real_data, name, kilometres):
    route = read_trajectory(real_data / "routes" / name)
    forward, sideways, _ = log(between(route.poses[:-1], route.poses[1:])).T
    assert forward.sum() / 1000 == pytest.approx(kilometres, abs=0.1)
    assert np.abs(sideways).sum() < 0.03 * forward.sum()
    assert np.median(np.diff(route.stamps_ns)) == pytest.approx(0.25e9, rel=0.01)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("oxford-2019-01-10-12-32-52", (1.231, 0.359, 7.690)),
        ("mulran-DCC01", (2.120, 0.293, 6.822)),
    ],
)
def test_published_runs_get_their_published_scores(real_data, name, expected):
    folder = real_data / "published-runs" / name
    estimate, truth = (read_trajectory(folder / f"{side}.kitti") for side in ("estimate", "truth"))
    figures = score(estimate, truth, step=10).figures
    scores = (figures["drift_percent"], figures["drift_deg_per_100m"], figures["ate_m"])
    assert scores == pytest.approx(expected, abs=0.001)
