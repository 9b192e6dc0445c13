from dataclasses import replace

import pytest
from recordings import scans

from radar_odometry.ros.restarts import Restarts


@pytest.mark.parametrize(
    ("seconds", "admitted", "restarts"),
    [
        ([1, 2, 2, 3], [1, 2, 3], 0),
        ([5, 9, 1, 10], [5, 9, 10], 0),
        ([5, 9, 5, 9, 10], [5, 9, 10], 0),
        ([9, 8.25, 8.5, 9.25], [9, 9.25], 0),
        ([1, 2, 3, 1, 2, 3], [1, 2, 3, 1, 2, 3], 1),
        ([1, 999, 2, 3, 4], [1, 999, 2, 3, 4], 1),
    ],
)
def test_strays_are_dropped_and_a_restart_loses_nothing(seconds, admitted, restarts):
    detector, used, count = Restarts(), [], 0
    for second in seconds:
        batch = [replace(scans()[0], stamp_ns=int(second * 1e9))]
        if used and second <= used[-1]:
            batch = detector.reject(batch[0])
            count += bool(batch)
        for scan in batch:
            detector.accept(scan)
            used.append(scan.stamp_ns / 1e9)
    assert (used, count) == (admitted, restarts)
    assert detector.rejected == len(seconds) - len(admitted)
