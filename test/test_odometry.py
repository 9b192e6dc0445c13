"""What every method promises, on real scans and on simulated ones."""

from dataclasses import replace

import numpy as np
import pytest
from drives import steady, step_errors, track, warm

from radar_odometry import InputError, Scan, Sensor, open_sequence
from radar_odometry.config import BACK_ENDS_FOR
from radar_odometry.core.geometry import between, xy_yaw
from tools.benchmark.report import OWN_METHODS

every_method = pytest.mark.parametrize("method", OWN_METHODS)
BEND = (18.0, 0.2, 0.2)
# Mean and worst metres, and mean degrees, for each step. The truth is noisy by about 7 cm.
OXFORD_LIMITS = {"scan_to_map": (0.08, 0.15, 0.10), "under_the_radar": (0.12, 0.25, 0.20)}


@pytest.fixture(scope="module")
def oxford(oxford_sequence):
    sequence = open_sequence(oxford_sequence)
    scans = list(sequence)
    return scans, sequence.truth.at(np.array([scan.stamp_ns for scan in scans]))


@every_method
def test_real_oxford_scans_are_tracked_from_a_cold_start(method, oxford):
    estimates = track(method, oxford[0])
    metres, degrees = step_errors(estimates, oxford[1])
    assert [e.status for e in estimates] == ["initializing"] + 7 * ["tracking"]
    mean, worst, yaw = OXFORD_LIMITS.get(method, (0.10, 0.20, 0.15))
    assert metres.mean() <= mean
    assert metres.max() <= worst
    assert degrees.mean() <= yaw


@pytest.mark.parametrize("front_end", ["learned", "cen_orb"])
@pytest.mark.parametrize("back_end", BACK_ENDS_FOR["learned"])
def test_every_pair_of_ends_tracks_the_real_scans(front_end, back_end, oxford):
    estimates = track("hero", oxford[0], f"front_end={front_end}", f"back_end={back_end}")
    assert step_errors(estimates, oxford[1])[0].mean() < 0.20


@every_method
def test_the_real_foggy_drive_ends_where_other_programs_say(method, real_data):
    x, _, yaw = xy_yaw(track(method, open_sequence(real_data / "radiate"))[-1].T_odom_radar)
    assert x == pytest.approx(28.0, abs=0.6)
    assert np.degrees(yaw) == pytest.approx(-3.2, abs=0.6)


@every_method
def test_a_real_radar_that_stands_does_not_move(method, real_data):
    last = track(method, open_sequence(real_data / "mulran" / "KAIST03"))[-1]
    assert last.status == "tracking"
    assert np.hypot(*last.T_odom_radar[:2, 2]) < 0.03


@every_method
@pytest.mark.parametrize("twist", [BEND, (-4.0, 0.0, -0.3)], ids=["left turn", "reversing"])
def test_the_twist_has_the_right_signs_and_sizes(method, twist):
    last = track(method, steady(twist, 8)[0][:4])[-1]
    assert (np.abs(last.twist - twist) < [0.4, 0.4, 0.02]).all()


@every_method
def test_alternating_chirps_are_tracked(method):
    scans, truth = steady(BEND, 8, sensor="boreas_road_trip")
    # The first two scans are lined up before any twist is known.
    assert step_errors(track(method, scans), truth)[0][2:].mean() < 0.12


@pytest.mark.parametrize("method", ["orora", "mc_ransac", "scan_to_map"])
@pytest.mark.parametrize("effect", ["deskew", "doppler"])
def test_each_correction_lowers_the_error_at_speed(method, effect):
    scans, truth = steady((25.0, 0.0, 0.25), 12, scene="suburb")
    corrected = step_errors(track(method, scans), truth)[0].mean()
    ignored = step_errors(track(method, scans, f"motion.{effect}=false"), truth)[0].mean()
    assert corrected < 0.85 * ignored


@every_method
def test_dropped_scans_are_bridged_by_the_real_elapsed_time(method):
    scans, truth = steady(BEND, 8)
    kept = [0, 1, 2, 6, 7]
    estimates = track(method, [scans[i] for i in kept])
    assert estimates[-1].status == "tracking"
    assert step_errors(estimates, truth[kept])[0].max() < 0.5


@every_method
@pytest.mark.parametrize("fault", ["blank", "saturated", "noise"])
def test_useless_scans_coast_with_growing_covariance_until_tracking_resumes(method, fault):
    scans, truth = steady(BEND, 8)
    shape, rng = scans[0].power.shape, np.random.default_rng(0)
    images = {
        "blank": lambda: np.zeros(shape, np.uint8),
        "saturated": lambda: np.full(shape, 255, np.uint8),
        "noise": lambda: rng.exponential(20, shape).clip(0, 255).astype(np.uint8),
    }
    faulty = [replace(s, power=images[fault]()) if i in (3, 4) else s for i, s in enumerate(scans)]
    estimates = track(method, faulty)
    assert [estimates[i].status for i in (2, 3, 4, 7)] == [
        "tracking",
        *2 * ["coasting"],
        "tracking",
    ]
    for name in ("pose_covariance", "twist_covariance"):
        sizes = [np.diag(getattr(estimate, name)) for estimate in estimates[2:5]]
        assert (np.diff(sizes, axis=0) > 0).all()
    assert estimates[4].twist[0] == pytest.approx(BEND[0], abs=0.5)
    assert np.hypot(*between(between(truth[0], truth[-1]), estimates[-1].T_odom_radar)[:2, 2]) < 1.0


@every_method
def test_scans_too_small_to_show_anything_coast(method):
    power, rays = np.full((16, 32), 9, np.uint8), np.linspace(0, 1, 16)
    scans = [Scan(i * 10**8, power, 6 * rays, rays / 10, np.ones(16), Sensor()) for i in range(3)]
    assert [e.status for e in track(method, scans)] == ["initializing", "coasting", "coasting"]


@every_method
def test_warming_up_and_resetting_leave_no_trace(method):
    scans = steady(BEND, 8)[0][:3]
    first = track(method, scans)[-1]
    warm(method).warm_up()
    again = [warm(method).process(scan) for scan in scans][-1]
    assert np.array_equal(first.T_odom_radar, again.T_odom_radar)


def test_a_scan_out_of_order_is_refused_and_changes_nothing():
    scans = steady(BEND, 8)[0][:3]
    expected = track("orora", scans)[-1]
    track("orora", scans[:2])
    with pytest.raises(InputError, match="not later"):
        warm("orora").process(scans[0])
    assert np.array_equal(warm("orora").process(scans[2]).T_odom_radar, expected.T_odom_radar)


def test_a_malformed_scan_names_its_fault():
    scan = steady(BEND, 8)[0][0]
    with pytest.raises(InputError, match="uint8"):
        replace(scan, power=scan.power.astype(float))
    with pytest.raises(InputError, match="400 finite azimuths"):
        replace(scan, azimuths=scan.azimuths[1:])


@every_method
@pytest.mark.parametrize("gap_ns", [1, 10**6, 10**13, 10**18])
def test_no_gap_is_too_short_or_too_long(method, gap_ns):
    scans = steady(BEND, 8)[0]
    shift = scans[1].stamp_ns + gap_ns - scans[2].stamp_ns
    later = [replace(scan, stamp_ns=scan.stamp_ns + shift) for scan in scans[2:5]]
    for estimate in track(method, [*scans[:2], *later]):
        assert np.isfinite([estimate.T_odom_radar, estimate.pose_covariance]).all()
        assert (np.diag(estimate.twist_covariance) > 0).all()


@pytest.mark.slow
@every_method
def test_a_creep_has_its_true_speed(method):
    speeds = [e.twist[0] for e in track(method, steady((0.1, 0.0, 0.0), 40, traffic=0.0)[0])]
    assert np.mean(speeds[8:]) == pytest.approx(0.1, abs=0.025)
