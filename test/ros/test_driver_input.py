"""The node with what real drivers send. Each test starts a node, since the decoder learns."""

import itertools
import signal
from dataclasses import replace

import cv2
import driver_messages
import numpy as np
import pytest
import recordings as r
from numpy.testing import assert_allclose
from requirements import require
from ros_probe import BEST_EFFORT, build, driver_message, message_type, probing

from radar_odometry.io.navtech.driver import header_stamp
from radar_odometry.ros.messages import byte_field

pytestmark = pytest.mark.slow


@pytest.fixture
def probe():
    with probing() as probe:
        probe.start_odometry({"sensor": "oxford"} | r.BARE_AZIMUTH)
        yield probe


def has_logged(probe, words):
    return probe.until(lambda: words in probe.processes[0].output)


def test_the_real_drivers_message_gives_odometry(real_data, probe):
    kind = require("navtech_test_msgs.msg").BScan
    raw = (real_data / "fomo/b_scan_msg.cdr").read_bytes()
    later = require("rclpy.serialization").deserialize_message(raw, kind)
    stamp_ns = header_stamp(later.b_scan_img)
    later.timestamps = [stamp + 250_000_000 for stamp in later.timestamps]
    probe.send(probe.publisher("radar/scan", kind), [raw, later])

    assert abs(header_stamp(probe.odometry[0]) - stamp_ns) < 5e6
    assert probe.odometry[0].child_frame_id == "b_scan_extended"
    assert_allclose(probe.poses(), 0, atol=0.02)
    report = probe.report(lambda *_: True)
    assert (report["scans"], report["malformed"]) == ("2", "0")
    assert has_logged(probe, "100% of the rays repeat")


def test_sweeps_that_lack_rows_give_odometry_with_no_setting():
    rows = np.delete(np.arange(400), slice(100, 112))
    sweeps = [driver_message("Sweep", driver_messages.fft_sweep(build, s, rows)) for s in r.scans()]
    with probing() as probe:
        probe.start_odometry()
        probe.send(probe.publisher("radar/scan", type(sweeps[0])), sweeps)
        assert_allclose(probe.poses(), r.reference_poses(), atol=0.15)
        assert header_stamp(probe.odometry[0]) == pytest.approx(r.scans()[0].stamp_ns, abs=1e6)


def test_compressed_16_bit_images_give_the_poses_of_8_bit_ones(probe):
    kind = message_type("sensor_msgs/msg/CompressedImage")
    messages = []
    for scan in r.scans():
        header = build.header(int(r.ray_stamps_ns(scan)[-1]), "radar")
        data = cv2.imencode(".png", scan.power.astype(np.uint16) * 257)[1].ravel()
        messages.append(kind(header=header, format="mono16; png", data=byte_field(data)))
    probe.send(probe.publisher("radar/scan", kind), messages)
    assert_allclose(probe.poses(), r.reference_poses(), atol=0.15)
    has_logged(probe, "pixel / 257")


def test_a_slow_radars_period_and_alternating_chirps_are_logged(probe):
    scans = r.scans("boreas_road_trip")
    stamps_ns = itertools.count(scans[0].stamp_ns, 500_000_000)
    images = [driver_messages.plain_image(build, scan.power, next(stamps_ns)) for scan in scans]
    probe.send(probe.publisher("radar/scan"), images)
    has_logged(probe, "turns once in 0.5 s")
    has_logged(probe, "chirps alternate")


def test_large_scans_that_best_effort_loses_are_named_with_the_remedy(probe):
    publisher = probe.publisher("radar/scan", qos=BEST_EFFORT)
    probe.complaint("if the radar sends any, best effort loses large messages")

    scan = r.scans()[0]
    stamps_ns = itertools.count(scan.stamp_ns, 250_000_000)
    node = probe.processes[0].process

    def publish(power):
        publisher.publish(build.scan(replace(scan, stamp_ns=next(stamps_ns), power=power), "radar"))

    def report_after_a_burst():
        node.send_signal(signal.SIGSTOP)  # However fast the machine, the buffers overflow.
        try:
            for _ in range(24):
                publish(scan.power)
        finally:
            node.send_signal(signal.SIGCONT)
        publish(scan.power[:, :50])
        report = probe.report(lambda *_: True)
        return "scans are lost" in report["message"] and report

    assert "make the publisher reliable" in probe.until(report_after_a_burst)["message"]
    has_logged(probe, "a message was lost")
