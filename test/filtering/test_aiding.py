"""The gyro and the wheels, through `Odometry`, on simulated scans."""

from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pytest
from drives import blanked, pose_after, step_errors, track, track_aided, warm
from tunnels import tunnel_drive

from radar_odometry import InputError
from radar_odometry.core.geometry import between, xy_yaw
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.input_settings import InputSettings
from radar_odometry.ros.demo_drive import DemoDrive
from radar_odometry.simulation import Drive, DriveConfig
from tools.benchmark.report import OWN_METHODS

DEFAULT = "scan_to_map"
BLIND = range(40, 64)  # six seconds, in which the vehicle brakes and turns by 80°
every_method = pytest.mark.parametrize(
    "method", [m if m == DEFAULT else pytest.param(m, marks=pytest.mark.slow) for m in OWN_METHODS]
)


@cache
def winding(sideways=0.0):
    """A drive of 17 s and its scans. `sideways` is a boat's drift in m/s."""
    times = np.arange(0, 17, 0.02)
    speeds = np.interp(times, [0, 4, 10, 13, 17], [6, 12, 12, 7, 9])
    rates = np.interp(times, [2, 3, 5, 7, 10.5, 12, 15, 16], [0, 0.2, -0.2, 0, 0, 0.33, 0.33, 0])
    poses = [np.eye(3)]
    for speed, rate in zip(speeds[:-1], rates[:-1], strict=True):
        poses.append(poses[-1] @ pose_after((speed, sideways, rate), 0.02))
    route = Trajectory(np.rint(times * 1e9).astype(np.int64), np.array(poses))
    drive = Drive(DriveConfig(sensor="radiate", seed=7), route)
    return drive, list(drive)


def blind_error(estimates, drive):
    """Metres and degrees that the blind stretch has cost."""
    ends = [BLIND.start - 1, BLIND.stop - 1]
    (metres,), (degrees,) = step_errors([estimates[i] for i in ends], drive.truth.poses[ends])
    return metres, degrees


@every_method
def test_with_gyro_and_wheels_six_blind_seconds_in_a_bend_cost_little(method):
    drive, scans = winding()
    estimates = track_aided(method, blanked(scans, BLIND), drive.gyro(), drive.wheel_speeds())
    metres, degrees = blind_error(estimates, drive)
    assert metres < 1.0 and degrees < 1.0
    assert {estimates[i].status for i in BLIND} == {"coasting"}
    assert estimates[-1].status == "tracking"


def test_a_blind_radars_heading_follows_the_gyro_alone():
    drive, scans = winding()
    estimates = track_aided(DEFAULT, blanked(scans, BLIND), drive.gyro())
    assert blind_error(estimates, drive)[1] < 1.0
    assert blind_error(track(DEFAULT, blanked(scans, BLIND)), drive)[1] > 60


def test_the_wheels_travel_in_a_blank_second_scan_counts_once():
    drive, scans = winding()
    estimates = track_aided(DEFAULT, blanked(scans[:5], [1]), wheels=drive.wheel_speeds())
    (metres,), _ = step_errors(estimates[::4], drive.truth.poses[[0, 4]])
    assert metres < 0.3


def test_a_clock_step_at_a_blank_scan_does_not_fail_a_sound_gyro():
    drive, scans = winding()
    stamps_ns, rates = drive.gyro()
    step_ns = scans[24].stamp_ns - 10**8
    odometry = warm(DEFAULT)
    odometry.reset()

    def stepped(stamp_ns):
        return stamp_ns - 5 * 10**9 * int(stamp_ns > step_ns)

    batches = np.searchsorted(stamps_ns, [scan.stamp_ns + 10**8 for scan in scans[:48]])
    for index, scan in enumerate(blanked(scans[:48], [26])):
        for row in range(batches[index - 1] if index else 0, batches[index]):
            odometry.add_gyro(stepped(stamps_ns[row]), rates[row])
        scan = replace(scan, stamp_ns=stepped(scan.stamp_ns))
        estimate = odometry.process(scan, clock_may_step_back=True)
        assert ("clock_step" in estimate.flags) == (index == 26)
    assert odometry.gyro_status.is_used, odometry.gyro_status.note


def test_a_boat_goes_on_drifting_sideways():
    drive, scans = winding(sideways=1.5)
    estimates = track_aided(DEFAULT, blanked(scans, BLIND), drive.gyro(), drive.wheel_speeds())
    assert estimates[BLIND.stop - 1].twist[1] == pytest.approx(1.5, abs=0.2)
    assert blind_error(estimates, drive)[0] < 1.5


@pytest.mark.parametrize(
    ("factor", "from_the_start", "words"),
    [(-1.0, True, "wrong sign"), (3.6, True, "unit"), (0.0, False, "stuck"), (1.3, False, "slips")],
)
def test_faulty_wheels_are_named_and_do_no_harm(factor, from_the_start, words):
    drive, scans = winding()
    stamps_ns, speeds = drive.wheel_speeds()
    is_faulty = from_the_start | (stamps_ns > scans[20].stamp_ns)
    wheels = (stamps_ns, np.where(is_faulty, factor * speeds, speeds))
    estimates = track_aided(DEFAULT, scans[:32], wheels=wheels)
    status = warm(DEFAULT).wheel_status
    assert status.is_fault and not status.is_used and words in status.note
    alone = track(DEFAULT, scans[:32])
    assert np.abs(estimates[-1].T_odom_radar - alone[-1].T_odom_radar).max() < 0.2


@every_method
def test_the_wheels_give_the_speed_in_a_smooth_tunnel_with_a_stop(method):
    speeds = np.interp(np.arange(60), [16, 30, 38, 54], [12.0, 0.0, 0.0, 8.0])
    scans = tunnel_drive(speeds, (36, 300), speckle=False)
    times = np.arange(-0.2, 15.2, 0.02)
    noise = np.random.default_rng(0).normal(0, 0.05, len(times))
    readings = 1.04 * np.interp(times, np.arange(60) / 4, speeds) + noise
    estimates = track_aided(method, scans, wheels=(np.rint(times * 1e9).astype(int), readings))
    errors = np.array([estimate.twist[0] for estimate in estimates]) - speeds
    assert np.abs(errors[1:]).max() < 0.25


def test_a_mount_turns_the_wheel_speed_into_the_radars_frame():
    """The radar looks backwards, so the base drives in reverse."""
    drive, scans = winding()
    stamps_ns, speeds = drive.wheel_speeds()
    own = ("motion.aiding=true",)  # an object of its own, since a mount outlasts a reset
    warm(DEFAULT, *own).set_mount(np.diag([-1.0, -1.0, 1.0, 1.0]))
    track_aided(DEFAULT, scans[:16], ((), ()), (stamps_ns, -speeds), *own)
    assert warm(DEFAULT, *own).wheel_status.is_used


def test_a_prediction_follows_the_readings_and_changes_nothing():
    drive, scans = winding()
    sensors = (drive.gyro(), drive.wheel_speeds())
    expected = track_aided(DEFAULT, scans[:48], *sensors)[-1]
    last = track_aided(DEFAULT, scans[:43], *sensors)[-1]
    odometry = warm(DEFAULT)
    for add, sensor in zip((odometry.add_gyro, odometry.add_wheel_speed), sensors, strict=True):
        for stamp_ns, value in zip(*sensor, strict=True):
            if stamp_ns <= scans[47].stamp_ns + scans[47].times.max() * 1e9:
                add(stamp_ns, value)

    predicted = odometry.predict(scans[46].stamp_ns)
    step = between(last.T_odom_radar, predicted.T_odom_radar)
    error = xy_yaw(between(between(*drive.truth.poses[[42, 46]]), step))
    assert (np.abs(error) < [0.1, 0.1, 0.003]).all()
    assert predicted.stamp_ns == scans[46].stamp_ns
    assert np.trace(predicted.pose_covariance) > np.trace(last.pose_covariance)
    after = [odometry.process(scan) for scan in scans[43:48]][-1]
    assert np.allclose(after.T_odom_radar, expected.T_odom_radar, atol=0.01)


def test_there_is_no_prediction_for_the_past():
    scans = winding()[1]
    track(DEFAULT, scans[:2])
    with pytest.raises(InputError, match="before the last scan"):
        warm(DEFAULT).predict(scans[0].stamp_ns)
    warm(DEFAULT).reset()
    with pytest.raises(InputError, match="first scan"):
        warm(DEFAULT).predict(scans[0].stamp_ns)


def test_a_prediction_that_a_scan_overtakes_does_not_get_that_scans_pose():
    scans = winding()[1]
    track(DEFAULT, scans[:3])

    class OvertakenStamp(int):
        """While `predict` reads it, the next scan is processed, as by another thread."""

        def __int__(self):
            while waiting:
                warm(DEFAULT).process(waiting.pop())
            return self + 0

    waiting = [scans[3]]
    with pytest.raises(InputError, match="before the last scan"):
        warm(DEFAULT).predict(OvertakenStamp(scans[2].stamp_ns + 10**7))


def test_a_held_speed_allows_for_braking_to_a_stop():
    last = track(DEFAULT, winding()[1][:8])[-1]
    for seconds in (1.0, 4.0, 9.0):
        predicted = warm(DEFAULT).predict(last.stamp_ns + round(seconds * 1e9))
        assert 2.9 * seconds < 3 * np.sqrt(predicted.twist_covariance[0, 0]) < 3 + 3.5 * seconds


def test_a_cold_start_in_a_bend_does_not_fail_a_sound_gyro():
    """The demo begins so. Its first two steps are the poorest, and alone show the gyro's delay."""
    odometry = warm(DEFAULT)
    odometry.reset()
    for scan, readings in islice(DemoDrive(InputSettings()).with_gyro(), 13):
        for reading in readings:
            odometry.add_gyro(*reading)
        odometry.process(scan)
        assert not odometry.gyro_status.is_fault
