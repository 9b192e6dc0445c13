"""The fits on paths in closed form, without any image."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from radar_odometry.calibration.direction import fit_direction, with_truth_warning
from radar_odometry.calibration.findings import RESOLUTION, ZERO_AZIMUTH, Finding, judge_number
from radar_odometry.calibration.fitting import Measured, fit_windows
from radar_odometry.calibration.gyro import GyroLog
from radar_odometry.calibration.track import Track
from radar_odometry.calibration.truth import Truth
from radar_odometry.core.geometry import se2
from radar_odometry.core.trajectory import Trajectory

START_NS = 1_700_000_000 * 10**9
TIMES = np.arange(0, 40, 0.002)
WINDING = 0.3 * np.sin(0.3 * TIMES + 0.01 * TIMES**2) + 0.05
STRAIGHT = np.zeros(len(TIMES))
VARYING = 9 + 3 * np.sin(0.23 * TIMES)
STEADY = np.full(len(TIMES), 9.0)


def path(rates, speeds, lever=0.0):
    """The complex position, and the heading, of a point `lever` ahead of the rear axle."""
    headings = cumulative_trapezoid(rates, TIMES, initial=0)
    ahead = np.exp(1j * headings)
    return cumulative_trapezoid(speeds * ahead, TIMES, initial=0) + lever * ahead, headings


def stamps(seconds):
    return START_NS + np.rint(seconds * 1e9).astype(np.int64)


def track_of(rates, speeds, lever=0.0, mount=0.0, scale=1.0):
    """Odometry at 4 Hz, with 2 cm and 0.02° of noise."""
    places, headings = (values[::125] for values in path(rates, speeds, lever))
    x, y, yaw = np.random.default_rng(0).normal(size=(3, len(places))) * [[0.02], [0.02], [3e-4]]
    poses = se2(scale * places.real + x, scale * places.imag + y, headings + mount + yaw)
    ones = np.ones(len(poses))
    return Track(stamps(TIMES[::125]), poses, ones > 0, ones, ones / 4, ones < 0, ones)


def gps_of(rates, speeds, offset=0.0, mirrored=False, error=0.05, seed=1):
    """Fixes at 1 Hz, in a frame that is turned and far away. Their error wanders."""
    places = path(rates, speeds, lever=-1.0)[0][::500] * np.exp(2j) + 4e5
    noise = np.random.default_rng(seed).normal(size=(len(places), 2)) @ [1, 1j]
    places = places + error * np.cumsum(noise)
    poses = se2(places.real, -places.imag if mirrored else places.imag, 0.0)
    return Trajectory(stamps(TIMES[::500] + offset), poses, has_headings=False)


def fit_truth(track, truth, offset):
    return Truth(truth).fit(track, offset)


def holds(measured, true):
    return abs(measured.value - true) <= measured.uncertainty


@pytest.mark.parametrize("speeds", [VARYING, np.where(TIMES < 10, -2.0, 8.0)], ids=["on", "back"])
def test_a_radar_ahead_of_the_axle_is_not_taken_for_a_turned_one(speeds):
    direction = fit_direction(track_of(WINDING, speeds, lever=3.0, mount=np.radians(140)))
    assert np.degrees(direction.value) % 360 == pytest.approx(220, abs=0.1)


def test_one_steady_bend_cannot_tell_the_angle_from_the_lever_arm():
    direction = fit_direction(track_of(STRAIGHT + 0.3, STEADY, lever=2.0))
    assert holds(direction, 0.0)
    assert np.degrees(direction.uncertainty) > 3


@pytest.mark.parametrize("mount", [0.0, 10.0])
def test_a_truth_in_the_frame_of_a_turned_radar_is_warned_of(mount):
    track = track_of(WINDING, VARYING, mount=np.radians(mount))
    truth = Trajectory(track.stamps_ns, track.poses)
    reason = with_truth_warning(Finding(ZERO_AZIMUTH, mount, "measured"), truth).reason
    assert ("-10.0 deg" in reason) if mount else (reason == "measured")


def test_a_standstill_has_no_direction():
    assert fit_direction(track_of(STRAIGHT, 0 * STEADY)) is None


@pytest.mark.parametrize(("offset", "mirrored"), [(1.8, False), (-1.6e9, True)])
def test_the_truth_gives_its_scale_clock_and_handedness(offset, mirrored):
    truth = gps_of(WINDING, VARYING, offset, mirrored)
    fit = fit_truth(track_of(WINDING, VARYING, scale=0.8), truth, 0.0)
    assert fit.gain.value == pytest.approx(1.25, rel=0.003)
    assert fit.offset.value == pytest.approx(offset, abs=0.05, rel=0)
    assert fit.is_mirrored is mirrored


def test_one_velocity_shows_the_scale_but_neither_clock_nor_handedness():
    fit = fit_truth(track_of(STRAIGHT, STEADY, scale=0.8), gps_of(STRAIGHT, STEADY, 1.0), 0.0)
    assert holds(fit.gain, 1.25)
    assert (fit.offset, fit.is_mirrored) == (None, None)


@pytest.mark.parametrize("rates", [STRAIGHT, WINDING[::-1], STRAIGHT + 0.05])
def test_another_drives_truth_does_not_fit(rates):
    assert fit_truth(track_of(WINDING, VARYING), gps_of(rates, VARYING[::-1]), 0.0) is None


@pytest.mark.slow
def test_the_scales_uncertainty_holds_although_a_gps_wanders():
    track = track_of(WINDING, VARYING)
    fits = [fit_truth(track, gps_of(WINDING, VARYING, error=0.2, seed=s), 0.0) for s in range(40)]
    assert sum(holds(fit.gain, 1.0) for fit in fits) >= 35
    assert np.median([fit.gain.uncertainty for fit in fits]) < 0.02


def fit_gyro_log(track, seconds, rates):
    return GyroLog(stamps(seconds), rates).fit(track, 0.0)


@pytest.mark.parametrize("offset", [0.037, -1.6e9])
def test_a_fast_biased_gyro_gives_its_gain_and_clock(offset):
    fit = fit_gyro_log(track_of(WINDING, VARYING), TIMES + offset, -np.degrees(WINDING + 0.01))
    assert fit.gain.value == pytest.approx(-57.3, rel=0.003)
    assert fit.offset.value == pytest.approx(offset, abs=0.003, rel=0)
    assert fit.is_unique


def test_a_delays_uncertainty_does_not_depend_on_its_rounding_to_nanoseconds():
    delays = np.random.default_rng(0).normal(0.02, 0.01, (64, 1))
    exact, rounded = (
        fit_windows(residuals, np.zeros(1), np.array([0.3]), 1e-4)[0][0]
        for residuals in (lambda delay: delays - delay, lambda delay: delays - delay.round(9))
    )
    assert rounded.uncertainty == pytest.approx(exact.uncertainty, rel=0.005)


def test_a_slalom_that_repeats_has_several_offsets():
    slalom = 0.3 * np.sin(TIMES)
    assert not fit_gyro_log(track_of(slalom, STEADY), TIMES, slalom).is_unique


def test_a_gyro_shows_nothing_on_a_straight_road():
    noise = np.random.default_rng(2).normal(0, 0.002, len(TIMES))
    assert fit_gyro_log(track_of(STRAIGHT, VARYING), TIMES, noise) is None


@pytest.mark.parametrize(
    ("measured", "present", "written"),
    [
        (Measured(0.043912, 0.0002), 0.0438, 0.0438),
        (Measured(0.059612, 0.0002), 0.0438, 0.05961),
        (Measured(0.059612, 0.0002), None, 0.05961),
        (Measured(0.045, 0.002), 0.0438, None),
        (Measured(0.045, 0.002), None, None),
        (Measured(0.090, 0.002), 0.0438, 0.09),
        (Measured(43.8, 0.0002), 0.0438, None),
    ],
)
def test_a_number_is_written_only_if_it_is_exact_or_plainly_better(measured, present, written):
    assert judge_number(RESOLUTION, measured, present, 0.0005, "drive on").value == written
