"""The troubles of a vehicle that reach the method itself, through a real node."""

import signal
from dataclasses import replace

import numpy as np
import pytest
import recordings as r
from numpy.testing import assert_allclose
from ros_probe import build, message_type, probing

from tools.benchmark.report import OWN_METHODS

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("method", OWN_METHODS)
def test_it_outlasts_bad_scans_and_a_loop_or_a_reset_clears_all_state(method):
    scans = list(r.scans())
    scans[2] = replace(scans[2], power=np.zeros_like(scans[2].power))
    scans[4:] = [replace(scan, power=scan.power[:, :2500]) for scan in scans[4:]]
    images, truncated = [build.scan(scan, "radar") for scan in scans], build.scan(scans[3], "radar")
    truncated.data = truncated.data[:1000]
    trigger = message_type("std_srvs/srv/Trigger")

    with probing() as probe:
        paths = probe.listen("radar_odometry/path", "nav_msgs/msg/Path")
        node = probe.start_odometry({"method": method, "sensor": "oxford"})
        publisher = probe.publisher("radar/scan")
        probe.send(publisher, images[:3])
        assert probe.complaint("coasting")["status"] == "coasting"
        probe.deliver(publisher, [images[2], truncated])
        probe.send(publisher, images[3:])

        probe.deliver(publisher, images[:2])  # The bag loops.
        probe.until(lambda: len(probe.odometry) == 8)
        probe.send(publisher, images[2:])
        assert probe.call("radar_odometry/reset", trigger, trigger.Request()).success
        probe.send(publisher, images)
        report = probe.report(lambda _, values: values["status"] == "waiting")
        probe.until(lambda: paths and paths[-1].header == probe.odometry[-1].header)

        node.process.send_signal(signal.SIGTERM)
        assert probe.until(lambda: node.process.poll() == 0) and "Traceback" not in node.output

    first, looped, after_reset = (probe.odometry[start : start + 6] for start in (0, 6, 12))
    assert looped == first and after_reset == first
    assert_allclose(probe.poses()[5], r.relative(r.drive().truth.poses)[5], atol=0.5)
    assert max(len(path.poses) for path in paths) == 6
    counts = {
        "scans": 18,
        "dropped": 0,
        "out_of_order": 1,
        "malformed": 1,
        "resets": 2,
        "failed": 0,
    }
    assert {name: int(report[name]) for name in counts} == counts
