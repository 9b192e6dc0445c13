from dataclasses import replace

import pytest
from recordings import scans

from radar_odometry.ros.stamp_order import StampOrder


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
    order = StampOrder()
    results = [order.admit(replace(scans()[0], stamp_ns=int(s * 1e9))) for s in seconds]
    assert [scan.stamp_ns / 1e9 for batch, _ in results for scan in batch] == admitted
    assert sum(restarted for _, restarted in results) == restarts
    assert order.rejected == len(seconds) - len(admitted)
