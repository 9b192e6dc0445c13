"""`player_node`: plays a dataset, a bag or the demo drive as a radar would send it."""

import math
import time
from collections.abc import Callable
from itertools import chain
from pathlib import Path

from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.publisher import Publisher
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image, Imu
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from radar_odometry.config.node_settings import PlayerConfig
from radar_odometry.errors import InputError
from radar_odometry.io.formats import wheel_speeds
from radar_odometry.io.formats.yaw_rates import Reading
from radar_odometry.io.input_settings import InputSettings
from radar_odometry.io.navtech.driver import header_stamp
from radar_odometry.io.recognition import open_recording
from radar_odometry.io.sequence import Sequence
from radar_odometry.ros.messages import build
from radar_odometry.ros.node_frames import FrameListener
from radar_odometry.ros.parameters import declare_settings
from radar_odometry.ros.runtime import LAST_ONLY, BaseNode, Spin, run_node

_CLOCK_PERIOD = 0.02  # seconds between messages on /clock: a dozen in each sweep
# Timeouts in seconds. They are generous, since each wait ends as soon as its condition holds.
_ODOMETRY_TIMEOUT = 30.0  # for one scan's odometry, before going on without it
_WARM_UP_TIMEOUT = 120.0  # for the odometry node, which compiles on its first start
_DDS_TIMEOUT = 5.0  # for a topic to connect, or for its messages to be acknowledged
_MOUNT_TIMEOUT = 10.0  # for another node to publish a mount that the input lacks
_LAST_SCAN_TIMEOUT = 3.0  # for the last scan's odometry, when playing at the recorded pace
_ACK_POLL = Duration(nanoseconds=50_000_000)  # short, so that Ctrl-C is noticed between polls


class PlayerNode(BaseNode):
    """Starts when something subscribes to the scans, and exits after the last."""

    def __init__(self) -> None:
        super().__init__("radar_player")
        config, self._settings = declare_settings(self, PlayerConfig)
        self._sequence = _open_input(self._settings.input, config.hints)
        inputs = self._sequence.with_gyro()
        first = next(inputs)
        self._first_scan, first_gyro = first
        self._has_gyro = bool(first_gyro)
        self._inputs = chain([first], inputs)
        self._wheel_feed = self._sequence.wheel_feed()
        self._speeds = self._wheel_feed.until(self._first_scan)

        self._odometry_stamp_ns = 0
        self._odometry_count = 0
        self._started_at = 0.0
        self._logged_notes = 0
        self._odom = self.create_subscription(Odometry, "odom", self._on_odometry, 10)
        self._clock_publisher = self.create_publisher(Clock, "/clock", 10)
        self._info = self.create_publisher(String, "radar/info", LAST_ONLY)
        self._info.publish(build.info(self._first_scan.sensor))
        self._needs_mount = not self._publish_mount()
        self._imu = self.create_publisher(Imu, "imu", 1000)
        self._wheels = self.create_publisher(TwistStamped, wheel_speeds.TOPIC, 1000)
        self._scans = self.create_publisher(Image, "radar/scan", 10)

    def play(self, spin: Spin) -> None:
        """Send each scan when its sweep has ended, after the gyro's readings up to then."""
        sequence = self._sequence
        log = self.get_logger()
        self._log_new_notes()
        log.info(f"{sequence.name}: {len(sequence)} scans; waiting for a subscriber")
        self._wait_for_subscribers(spin)
        if self._needs_mount:
            self._wait_for_mount(spin)

        sensor = self._first_scan.sensor
        sent_ns = 0
        count = 0
        self._started_at = time.monotonic()
        for scan, readings in self._inputs:
            # The next scan is read before this wait, while the node works on the last.
            if not self._settings.rate and not self._wait_for_odometry(
                spin, count, sent_ns, _ODOMETRY_TIMEOUT
            ):
                log.warning(f"no odometry came for scan {count}; going on")
                self._odometry_count = count
            end_ns = scan.stamp_ns + round(scan.times.max() * 1e9)
            speeds = [*self._speeds, *self._wheel_feed.until(scan)]
            self._speeds = []
            for stamp_ns, publisher, message in self._messages(readings, speeds):
                self._run_clock(spin, min(stamp_ns, end_ns))
                publisher.publish(message)
            self._run_clock(spin, end_ns)
            self._clock_publisher.publish(Clock(clock=build.time(end_ns)))
            if scan.sensor != sensor:
                self._info.publish(build.info(scan.sensor))
            if not self._settings.rate:  # DDS keeps no order between topics.
                _wait_for_delivery(spin, self._imu, self._wheels, self._info)
            self._scans.publish(build.scan(scan, sequence.frame))
            sensor = scan.sensor
            sent_ns = scan.stamp_ns
            count += 1
            self._log_new_notes()
            spin(0.0)
        self._wait_for_odometry(
            spin, count, sent_ns, _LAST_SCAN_TIMEOUT if self._settings.rate else _ODOMETRY_TIMEOUT
        )
        _wait_for_delivery(spin, *self.publishers)  # After exiting, nothing can be resent.
        for cause in sequence.skip_causes:
            log.warning(f"skipped {cause}")
        log.info(f"played {count} scans, skipped {sequence.skipped}")

    def _messages(
        self, rates: list[Reading], speeds: list[Reading]
    ) -> list[tuple[int, Publisher, object]]:
        """The readings in time's order, without the settings that the odometry node applies."""
        source = self._sequence.hints.source
        timed = []
        for stamp_ns, rate in rates:
            recorded_ns = stamp_ns + round(source.gyro_time_offset * 1e9)
            recorded = (recorded_ns, math.degrees(rate) if source.gyro_unit == "deg/s" else rate)
            timed.append((stamp_ns, self._imu, build.imu(recorded, self._sequence.frame)))
        for stamp_ns, speed in speeds:
            recorded_ns = stamp_ns + round(source.wheel_time_offset * 1e9)
            recorded = (recorded_ns, speed / (source.wheel_scale or 1.0))
            timed.append((stamp_ns, self._wheels, build.speed(recorded)))
        return sorted(timed, key=lambda entry: entry[0])

    def _log_new_notes(self) -> None:
        """Log what the reader has assumed. It finds some things only after several scans."""
        for note in self._sequence.notes[self._logged_notes :]:
            self.get_logger().info(note)
        self._logged_notes = len(self._sequence.notes)

    def _wait_for_subscribers(self, spin: Spin) -> None:
        """Wait for the subscribers, since each gets only what is sent after it has connected."""
        wanted = self._settings.subscribers
        _wait(spin, lambda: self._scans.get_subscription_count() >= wanted, float("inf"))
        # A recorder or a mapping node may be ready long before the odometry has warmed up.
        expects_odometry = not self._settings.rate or self.count_publishers(self._odom.topic_name)
        if expects_odometry and _wait(
            spin, lambda: self._reaches_odometry(self._scans), _WARM_UP_TIMEOUT
        ):
            others = [self._info, self._imu] if self._has_gyro else [self._info]
            others += [self._wheels] if self._speeds else []
            _wait(spin, lambda: all(map(self._reaches_odometry, others)), _DDS_TIMEOUT)
        elif self._has_gyro:
            _wait(spin, self._imu.get_subscription_count, 1.0)

    def _reaches_odometry(self, publisher: Publisher) -> bool:
        """Whether a node that publishes `odom` has subscribed, and all subscribers are matched."""
        listeners = self.get_subscriptions_info_by_topic(publisher.topic_name)
        odometry_ends = self.get_publishers_info_by_topic(self._odom.topic_name)
        odometry_nodes = {(end.node_namespace, end.node_name) for end in odometry_ends}
        is_heard = any((end.node_namespace, end.node_name) in odometry_nodes for end in listeners)
        return is_heard and publisher.get_subscription_count() >= len(listeners)

    def _publish_mount(self) -> bool:
        """Publish the input's mount. Returns False if one is needed, and the input has none."""
        base = self._settings.base_frame
        frame = self._sequence.frame
        if base in ("", frame):
            return True
        T_base_radar = self._sequence.mount(base)
        if T_base_radar is None:
            return False
        publisher = self.create_publisher(TFMessage, "/tf_static", LAST_ONLY)
        publisher.publish(build.transforms(self._first_scan.stamp_ns, base, frame, T_base_radar))
        return True

    def _wait_for_mount(self, spin: Spin) -> None:
        """Another node may publish it. Without it, the whole drive would give no odometry."""
        base = self._settings.base_frame
        frame = self._sequence.frame
        frames = FrameListener(self, self._sequence.hints.source.z_down, lambda: None)
        if not _wait(spin, lambda: frames.mount(base, frame) is not None, _MOUNT_TIMEOUT):
            raise InputError(
                f"neither {self._sequence.name} nor TF places '{frame}' on the base_frame "
                f"'{base}'; publish that static transform, or leave base_frame out"
            )

    def _run_clock(self, spin: Spin, until_ns: int) -> None:
        """Publish `/clock` at the chosen rate until it reaches `until_ns`. Rate 0 does not wait."""
        rate = self._settings.rate
        start_ns = self._first_scan.stamp_ns
        while rate:
            now_ns = start_ns + round((time.monotonic() - self._started_at) * rate * 1e9)
            if now_ns >= until_ns:
                return
            self._clock_publisher.publish(Clock(clock=build.time(now_ns)))
            spin(min(_CLOCK_PERIOD, (until_ns - now_ns) * 1e-9 / rate))

    def _wait_for_odometry(self, spin: Spin, count: int, stamp_ns: int, seconds: float) -> bool:
        """Wait for the odometry of the last scan, the `count`-th. Returns whether it came.

        Messages are counted too, since the odometry may have corrected the scan's stamp.
        """
        return _wait(
            spin,
            lambda: self._odometry_count >= count or self._odometry_stamp_ns == stamp_ns,
            seconds,
        )

    def _on_odometry(self, message: Odometry) -> None:
        self._odometry_stamp_ns = header_stamp(message)
        self._odometry_count += 1


def _open_input(name: str, hints: InputSettings) -> Sequence:
    if not name:
        raise InputError("set the parameter input to a sequence folder, a bag, or demo")
    if name != "demo":
        return open_recording(Path(name).expanduser(), hints)
    from radar_odometry.ros.demo_drive import DemoDrive  # The simulator is slow to import.

    return DemoDrive(hints)


def _wait_for_delivery(spin: Spin, *publishers: Publisher) -> None:
    """Wait until the subscribers have all that these have sent."""
    _wait(spin, lambda: all(p.wait_for_all_acked(_ACK_POLL) for p in publishers), _DDS_TIMEOUT)


def _wait(spin: Spin, condition: Callable[[], object], seconds: float) -> bool:
    """Spin until the condition holds. Returns False on a timeout."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        spin(0.05)
    return True


def main() -> None:
    """The executable."""
    run_node(PlayerNode, PlayerNode.play)


if __name__ == "__main__":
    main()
