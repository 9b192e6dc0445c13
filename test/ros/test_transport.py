"""One running node meets one kind of publisher, or of trouble, after another."""

import itertools
import signal
from dataclasses import replace

import driver_messages
import numpy as np
import pytest
import recordings as r
from numpy.testing import assert_allclose
from ros_probe import BEST_EFFORT, build, driver_message, message_type, probing, serialize_message

from radar_odometry.config import SETTINGS
from radar_odometry.io.navtech.driver import header_stamp

TOPIC = "radar_data/scans"


@pytest.fixture(scope="module")
def running():
    with probing() as probe:
        probe.start_odometry({"motion.max_speed": 36}, remaps=[f"radar/scan:={TOPIC}"])
        yield probe


@pytest.fixture
def probe(running):
    """The node as after its start, but for its counters and the last sensor that it was told of."""
    yield running
    for publisher in list(running.node.publishers):
        if publisher.topic_name.startswith(running.namespace):
            running.node.destroy_publisher(publisher)
    reset(running)
    running.odometry.clear()


def reset(probe):
    trigger = message_type("std_srvs/srv/Trigger")
    assert probe.call("radar_odometry/reset", trigger, trigger.Request()).success


def images(scans=None):
    return [build.scan(scan, "radar") for scan in (r.scans() if scans is None else scans)]


def counters(probe):
    values = probe.report(lambda *_: True)
    return {name: int(values[name]) for name in ("dropped", "out_of_order", "malformed", "resets")}


def test_parameters_are_declared_described_and_read_only(probe):
    describe, get = (message_type(f"rcl_interfaces/srv/{n}Parameters") for n in ("Describe", "Get"))
    names = [*SETTINGS, "odom_frame", "base_frame", "publish_tf"]
    reply = probe.call(
        "radar_odometry/describe_parameters", describe, describe.Request(names=names)
    )
    assert len(reply.descriptors) == len(names)
    assert all(d.description and d.read_only for d in reply.descriptors)
    request = get.Request(names=["back_end", "motion.max_speed"])
    back_end, speed = probe.call("radar_odometry/get_parameters", get, request).values
    assert (back_end.string_value, speed.double_value) == ("mc_ransac", 36.0)


def test_silence_and_a_wrong_type_are_diagnosed(probe):
    assert probe.complaint("nothing publishes")["level"] == 2
    cloud = probe.publisher(TOPIC, "sensor_msgs/msg/PointCloud2", subscribers=0)
    probe.complaint("PointCloud2, not polar scans")
    probe.node.destroy_publisher(cloud)
    probe.until(lambda: not probe.node.count_publishers(f"{probe.namespace}/{TOPIC}"))
    probe.publisher(TOPIC)
    probe.complaint("silent")


def test_two_types_on_a_silent_topic_are_diagnosed(probe):
    topic = f"{probe.namespace}/{TOPIC}"
    probe.publisher(TOPIC)
    with probing() as other:  # One DDS participant cannot give a topic two types.
        other.publisher(topic, "sensor_msgs/msg/PointCloud2", subscribers=0)
        probe.complaint("publishers of sensor_msgs/msg/Image and sensor_msgs/msg/PointCloud2")
    probe.until(lambda: probe.node.count_publishers(topic) == 1)


def test_a_restarted_publisher_with_another_qos_and_bin_count_carries_on(probe):
    probe.describe()
    first = probe.publisher(TOPIC)
    probe.send(first, images()[:3])
    probe.node.destroy_publisher(first)
    second = probe.publisher(TOPIC, qos=BEST_EFFORT)
    for message in images([replace(scan, power=scan.power[:, :2500]) for scan in r.scans()[3:]]):

        def is_answered(message=message):
            second.publish(message)  # Best effort may lose it, and a copy is dropped.
            probe.meet()
            return header_stamp(probe.odometry[-1]) == header_stamp(message)

        probe.until(is_answered)
    assert_allclose(probe.poses(), r.reference_poses(), atol=0.15)


def test_repeated_late_and_malformed_scans_are_counted_and_change_nothing(probe):
    probe.describe()
    publisher, good, before = probe.publisher(TOPIC), images(), counters(probe)
    short, floats = images(r.scans()[5:] * 2)
    short.data, floats.encoding = short.data[:1000], "32FC1"
    tiny = build.image(1, "radar", np.ones((2, 3), np.uint8))
    probe.send(publisher, good[:4])
    # A frame's name that is not UTF-8 fails in rclpy, before the node sees the message.
    probe.deliver(publisher, [serialize_message(good[2]).replace(b"radar", b"\xff" * 5, 1)])
    probe.meet()
    probe.deliver(publisher, [good[3], short, good[1], floats, type(tiny)(), tiny])
    probe.meet()
    probe.send(publisher, good[4:])

    assert_allclose(probe.poses(), r.reference_poses(), atol=0.01)
    report = probe.report(lambda *_: True)
    assert int(report["out_of_order"]) - before["out_of_order"] in (2, 3)  # Later rclpy unpacks it.
    assert int(report["malformed"]) - before["malformed"] == 4
    assert int(report["keypoints"]) > int(report["inliers"]) > 20


def test_the_diagnostics_time_the_recent_scans(probe):
    probe.describe()
    publisher, scan = probe.publisher(TOPIC), r.scans()[0]
    stamps_ns = itertools.count(scan.stamp_ns, 250_000_000)

    def timed_report():
        probe.send(publisher, images(replace(scan, stamp_ns=next(stamps_ns)) for _ in range(2)))
        report = probe.report(lambda *_: True)
        return float(report["rate_hz"]) > 0 and report  # Scans that are too old count for nothing.

    report = probe.until(timed_report)
    assert 0 < float(report["overhead_ms"]) < float(report["latency_ms"])
    assert report["subscribers"] == "1"


def test_blank_and_saturated_scans_coast_with_a_growing_covariance(probe):
    probe.describe()
    publisher, scans = probe.publisher(TOPIC), list(r.scans())
    for index, fill in ((2, 0), (3, 255)):
        scans[index] = replace(scans[index], power=np.full_like(scans[index].power, fill))
    since_ns = probe.send(publisher, images(scans[:4]))
    assert probe.complaint("coasting", since_ns)["status"] == "coasting"
    since_ns = probe.send(publisher, images(scans[4:]))
    probe.report(lambda _, values: values["status"] == "tracking", since_ns)
    report = probe.complaint("the radar is silent")
    assert "2 of 6 scans coasted; likely cause: the scans show next to nothing" in report["message"]

    variances = [message.twist.covariance[0] for message in probe.odometry]
    assert variances[1] < variances[2] < variances[3] > variances[5]
    assert_allclose(probe.poses(), r.reference_poses(), atol=0.4)


def test_in_a_flood_the_newest_scan_wins_and_the_rest_are_counted(probe):
    probe.describe()
    publisher, before, scans = probe.publisher(TOPIC), counters(probe), r.scans()
    stamps_ns = scans[0].stamp_ns + 250_000_000 * np.arange(24)
    # At a standstill the stamps are believed, whichever scans the node happens to answer.
    flood = images(replace(scans[0], stamp_ns=stamp_ns) for stamp_ns in stamps_ns)
    node = probe.processes[0].process
    node.send_signal(signal.SIGSTOP)  # However fast the machine, the scans pile up.
    try:
        for message in flood:
            publisher.publish(message)
    finally:
        node.send_signal(signal.SIGCONT)
    probe.until(
        lambda: probe.odometry and header_stamp(probe.odometry[-1]) == header_stamp(flood[-1])
    )
    dropped = counters(probe)["dropped"] - before["dropped"]
    assert dropped > 0 and dropped + len(probe.odometry) == len(flood)


def test_a_looping_bag_and_the_reset_service_each_start_afresh(probe):
    probe.describe()
    publisher, before = probe.publisher(TOPIC), counters(probe)
    probe.send(publisher, images())
    publisher.publish(images()[0])
    probe.report(lambda _, values: int(values["out_of_order"]) > before["out_of_order"])
    publisher.publish(images()[1])
    probe.until(lambda: len(probe.odometry) == 8)
    probe.send(publisher, images()[2:])
    reset(probe)
    probe.send(publisher, images())

    first, looped, after_reset = probe.poses().reshape(3, 6, 3)
    assert np.array_equal(looped, first) and np.array_equal(after_reset, first)
    assert counters(probe) == before | {"resets": before["resets"] + 2}


@pytest.mark.parametrize(
    ("seconds", "words"),
    [
        ([0, 0, 0, 1.0, 0.975, 0.95], "a stamp was late"),
        ([0, 0, 0, 3600, 0, 0], "a stamp was far off"),
        ([0, 0, 0, 37, 37, 37], "the clock stepped"),
        ([0, 0, 0, -37, -37, -37], "the clock stepped"),
    ],
    ids=["stall", "stray", "step ahead", "step back"],
)
def test_faulty_stamps_are_reported_and_cost_nothing(probe, seconds, words):
    probe.describe()
    publisher, before = probe.publisher(TOPIC), counters(probe)
    pairs = zip(r.scans(), seconds, strict=True)
    scans = [replace(scan, stamp_ns=scan.stamp_ns + round(late * 1e9)) for scan, late in pairs]
    since_ns = probe.send(publisher, images(scans))
    probe.report(lambda message, _: words in message, since_ns)

    assert_allclose(probe.poses(), r.reference_poses(), atol=0.05)
    on_the_clock = scans[-1] if "stepped" in words else r.scans()[-1]
    assert abs(header_stamp(probe.odometry[-1]) - on_the_clock.stamp_ns) < 10**7
    assert counters(probe) == before


def configure(probe, layout, **values):
    """Publish the driver's configuration beside the scans, where the node looks for it unasked."""
    message = driver_message(layout, driver_messages.configuration(layout, build, **values))
    publisher = probe.publisher("radar_data/configuration_data", type(message))
    probe.deliver(publisher, [message])


@pytest.mark.parametrize(
    ("layout", "configuration", "encoder_size"),
    [
        ("Ray", "Configuration", 16000),
        ("ByteRay", "ByteConfiguration", 5600),
        ("ByteRay", "CalibratedByteConfiguration", 5600),
        ("HeaderlessRay", "HeaderlessConfiguration", 5600),
    ],
)
def test_each_generation_of_the_fft_stream_is_assembled(probe, layout, configuration, encoder_size):
    configure(probe, configuration, encoder_size=encoder_size)
    turns = [
        [driver_message(layout, f) for f in driver_messages.rays(layout, build, scan, encoder_size)]
        for scan in r.scans()[:4]
    ]
    publisher = probe.publisher(TOPIC, type(turns[0][0]))
    for done, turn in enumerate(turns):
        probe.deliver(publisher, turn)
        probe.until(lambda done=done: len(probe.odometry) == done)
    assert_allclose(probe.poses(), r.reference_poses()[:3], atol=0.1)
    stamps_ns = [header_stamp(message) for message in probe.odometry]
    assert np.abs(stamps_ns - r.drive().truth.stamps_ns[:3]).max() < 10_000


def test_b_scan_messages_with_no_stamp_and_dropped_rays_are_used(probe):
    configure(probe, "Configuration")
    fields = [driver_messages.b_scan(build, scan, dropped=(40, 41)) for scan in r.scans()]
    messages = [driver_message("BScan", values) for values in fields]
    probe.send(probe.publisher(TOPIC, type(messages[0])), messages)
    assert_allclose(probe.poses(), r.reference_poses(), atol=0.15)
    assert header_stamp(probe.odometry[0]) == r.scans()[0].stamp_ns
    assert probe.odometry[0].child_frame_id == "b_scan_extended"
