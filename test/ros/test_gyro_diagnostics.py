"""What the node says on /diagnostics about a gyro."""

import pytest
from drives import steady
from ros_probe import build, probing

BEND = (8.0, 0.0, 0.2)


@pytest.mark.slow
def test_an_inverted_gyro_is_a_warning_with_its_remedy():
    scans, _ = steady(BEND, 12, sensor="radiate")
    stamps_ns = range(scans[0].stamp_ns, scans[-1].stamp_ns + 10**9, 10**8)
    with probing() as probe:
        probe.start_odometry({"method": "scan_to_map", "sensor": "radiate"})
        imu = probe.publisher("imu", "sensor_msgs/msg/Imu")
        publisher = probe.publisher("radar/scan")
        for stamp_ns in stamps_ns:
            probe.deliver(imu, [build.imu((stamp_ns, -BEND[2]), "antenna")])
        since_ns = probe.send(publisher, [build.scan(scan, "antenna") for scan in scans])
        report = probe.complaint("reverse source.gyro_axis", since_ns)
    assert report["level"] == 1 and "set aside" in report["gyro_status"]
