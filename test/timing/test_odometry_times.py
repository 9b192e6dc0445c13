"""Odometry with faulty stamps, where simulated scans must settle the count of turns."""

from dataclasses import replace

import numpy as np
import pytest
from drives import steady, track, warm

from radar_odometry import InputError
from tools.benchmark.report import OWN_METHODS

BEND = (18.0, 0.2, 0.2)


def shifted(scans, seconds, start, end=None):
    late = [replace(s, stamp_ns=s.stamp_ns + round(seconds * 1e9)) for s in scans[start:end]]
    return [*scans[:start], *late, *scans[start + len(late) :]]


@pytest.mark.parametrize("method", OWN_METHODS)
def test_a_stall_of_whole_turns_is_not_taken_for_lost_scans(method):
    scans = steady(BEND, 8)[0][:5]
    expected = track(method, scans)[-1]
    last = track(method, shifted(scans, 0.75, 3))[-1]
    assert last.flags == {"late_stamp"}
    assert abs(last.stamp_ns - expected.stamp_ns) < 10**7
    assert np.allclose(last.T_odom_radar, expected.T_odom_radar, atol=0.05)


def test_an_older_stamp_is_accepted_only_if_allowed_and_the_scan_is_the_next_sweep():
    scans = steady(BEND, 8)[0]
    expected = track("scan_to_map", scans)[-1]
    stepped = shifted(scans, -20.0, 4)
    track("scan_to_map", scans[:4])
    odometry = warm("scan_to_map")
    with pytest.raises(InputError, match="not later"):
        odometry.process(stepped[4])
    with pytest.raises(InputError, match="not later"):
        odometry.process(scans[1], clock_may_step_back=True)
    last = [odometry.process(scan, clock_may_step_back=True) for scan in stepped[4:]][-1]
    assert last.stamp_ns == stepped[-1].stamp_ns
    assert np.allclose(last.T_odom_radar, expected.T_odom_radar, atol=0.05)


def test_the_gyro_stays_in_use_after_the_clock_has_stepped():
    """Its readings are 0.01 rad/s off, which shows in the heading only if they are used."""
    scans = shifted(steady(BEND, 8)[0], 37.0, 3)
    headings = []
    for has_gyro in (False, True):
        odometry = warm("scan_to_map", "motion.gyro_bias=1e-6", "motion.gyro_noise=1e-6")
        odometry.reset()
        stamps_ns = range(scans[3].stamp_ns, scans[-1].stamp_ns + 10**8, 10**7)
        for stamp_ns in stamps_ns if has_gyro else ():
            odometry.add_gyro(stamp_ns, BEND[2] + 0.01)
        headings.append([odometry.process(scan) for scan in scans][-1].T_odom_radar[1, 0])
    assert headings[1] > headings[0]
