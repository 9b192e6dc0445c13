"""Mixed faults of the stamps give the same poses from a recording and from a topic."""

from dataclasses import replace

import numpy as np
import pytest
from drives import blanked, steady, track, warm

from radar_odometry.core.stamp_order import in_order
from radar_odometry.errors import OutOfOrderError

METHOD = "scan_to_map"
COUNT = 40
FAULTS = ("stall", "step", "step back", "strays", "lost", "twice", "swapped", "blank, step back")


def with_faults(scans, rng):
    """The scans as they arrive, with jitter and a fault every ten."""
    index = np.arange(len(scans))
    delays = rng.uniform(0, 0.02, len(scans))
    order = index.tolist()
    for start, fault in zip((5, 15, 25), rng.choice(FAULTS, 3), strict=True):
        at = start + int(rng.integers(4))
        if fault == "stall":
            delays += (index >= at) * np.clip(rng.uniform(0.3, 1.2) - 0.2 * (index - at), 0, None)
        elif "step" in fault:
            delays += (index >= at) * rng.uniform(15, 3600) * (-1 if "back" in fault else 1)
            scans = blanked(scans, [at - 1] if "blank" in fault else [])
        elif fault == "strays":
            delays[at : at + rng.integers(1, 3)] += rng.choice([-3600, 3600])
        elif fault == "lost":
            order.remove(at)
        elif fault == "twice":
            order.insert(order.index(at) + int(rng.integers(1, 3)), at)
        else:
            order.remove(at)
            order.insert(order.index(at + 1) + 1, at)
    delays_ns = np.rint(delays * 1e6).astype(int) * 1000
    return [replace(scans[i], stamp_ns=scans[i].stamp_ns + int(delays_ns[i])) for i in order]


def as_the_node_does(scans):
    odometry = warm(METHOD)
    odometry.reset()
    estimates = []
    for scan in scans:
        try:
            estimates.append(odometry.process(scan, clock_may_step_back=True))
        except OutOfOrderError as error:
            assert type(error) is OutOfOrderError, "the node would reset"
    return estimates


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(s, marks=pytest.mark.slow) for s in range(12, 100))]
)
def test_a_recording_and_a_topic_give_the_same_poses(seed):
    sound = list(steady((10.0, 0.0, 0.05), COUNT, sensor="radiate")[0])
    scans = with_faults(sound, np.random.default_rng(seed))
    labelled = [("a scan", scan) for scan in scans]
    offline = track(METHOD, in_order(labelled, lambda *_: None, lambda _: None))
    live = as_the_node_does(scans)
    assert np.array_equal([e.T_odom_radar for e in offline], [e.T_odom_radar for e in live])
    assert np.abs(live[-1].T_odom_radar - track(METHOD, sound)[-1].T_odom_radar).max() < 0.5
