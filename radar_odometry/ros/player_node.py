"""`player_node`: plays a dataset, a bag or the demo drive as a radar would send it."""

import time
from collections.abc import Callable
from itertools import chain
from pathlib import Path

from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.publisher import Publisher
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image, Imu
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from radar_odometry.errors import InputError
from radar_odometry.io.input_settings import InputSettings
from radar_odometry.io.navtech.driver import header_stamp
from radar_odometry.io.recognition import open_recording
from radar_odometry.io.sequence import Sequence
from radar_odometry.ros.messages import build
from radar_odometry.ros.parameters import PlayerConfig, configured
from radar_odometry.ros.runtime import LAST_ONLY, BaseNode, Spin, run_node

_CLOCK_PERIOD = 0.02
_PATIENCE = 30.0  # seconds to wait for one scan's odometry, before going on without it
_LONGEST_WARM_UP = 120.0
_HANDSHAKE = 5.0  # seconds for a topic to connect, or for its messages to be acknowledged
_FAREWELL = 3.0  # seconds that the last scan gets, at the recorded pace
_GLANCE = Duration(nanoseconds=50_000_000)


class PlayerNode(BaseNode):
    """Starts when something subscribes to the scans, and exits after the last."""

    def __init__(self) -> None:
        super().__init__("radar_player")
        config, self._settings = configured(self, PlayerConfig)
        self._sequence = _opened(self._settings.input, config.hints)
        inputs = self._sequence.with_gyro()
        self._first = next(inputs)
        self._inputs = chain([self._first], inputs)

        self._answered_ns = 0
        self._answers = 0
        self._start = (0.0, 0)
        self._odom = self.create_subscription(Odometry, "odom", self._on_odometry, 10)
        self._ticks = self.create_publisher(Clock, "/clock", 10)
        self._info = self.create_publisher(String, "radar/info", LAST_ONLY)
        self._info.publish(build.info(self._first[0].sensor))
        self._publish_mount()
        self._imu = self.create_publisher(Imu, "imu", 1000)
        self._scans = self.create_publisher(Image, "radar/scan", 10)

    def play(self, spin: Spin) -> None:
        """Send each scan when its sweep has ended, after the gyro's readings up to then."""
        sequence, log = self._sequence, self.get_logger()
        for note in sequence.notes:
            log.info(note)
        log.info(f"{sequence.name}: {len(sequence)} scans; waiting for a subscriber")
        self._connect(spin)

        sensor, sent_ns, count = self._first[0].sensor, 0, 0
        self._start = (time.monotonic(), self._first[0].stamp_ns)
        for scan, readings in self._inputs:
            # The next scan is read before this wait, while the node works on the last.
            if not self._settings.rate and not self._is_answered(spin, count, sent_ns, _PATIENCE):
                log.warning(f"no odometry came for scan {count}; going on")
                self._answers = count
            end_ns = scan.stamp_ns + round(scan.times.max() * 1e9)
            for reading in readings:
                self._pace(spin, min(reading[0], end_ns))
                self._imu.publish(build.imu(reading, sequence.frame))
            self._pace(spin, end_ns)
            self._ticks.publish(Clock(clock=build.time(end_ns)))
            if scan.sensor != sensor:
                self._info.publish(build.info(scan.sensor))
            if not self._settings.rate:  # DDS keeps no order between topics.
                _deliver(spin, self._imu, self._info)
            self._scans.publish(build.scan(scan, sequence.frame))
            sensor, sent_ns, count = scan.sensor, scan.stamp_ns, count + 1
            spin(0.0)
        self._is_answered(spin, count, sent_ns, _FAREWELL if self._settings.rate else _PATIENCE)
        _deliver(spin, *self.publishers)  # Once we have left, nothing that was lost can be resent.
        for cause in sequence.skip_causes:
            log.warning(f"skipped {cause}")
        log.info(f"played {count} scans, skipped {sequence.skipped}")

    def _connect(self, spin: Spin) -> None:
        """Wait for the subscribers, since each gets only what is sent after it has connected."""
        wanted = self._settings.subscribers
        _wait(spin, lambda: self._scans.get_subscription_count() >= wanted, float("inf"))
        has_gyro = bool(self._first[1])
        # A recorder or a mapping node may be ready long before the odometry has warmed up.
        expects_odometry = not self._settings.rate or self.count_publishers(self._odom.topic_name)
        if expects_odometry and _wait(spin, lambda: self._reaches(self._scans), _LONGEST_WARM_UP):
            others = [self._info, self._imu] if has_gyro else [self._info]
            _wait(spin, lambda: all(map(self._reaches, others)), _HANDSHAKE)
        elif has_gyro:
            _wait(spin, self._imu.get_subscription_count, 1.0)

    def _reaches(self, publisher: Publisher) -> bool:
        """Whether a node that publishes `odom` has subscribed, and all subscribers are matched."""
        listeners = self.get_subscriptions_info_by_topic(publisher.topic_name)
        answerers = self.get_publishers_info_by_topic(self._odom.topic_name)
        names = [{(e.node_namespace, e.node_name) for e in ends} for ends in (listeners, answerers)]
        return bool(names[0] & names[1]) and publisher.get_subscription_count() >= len(listeners)

    def _publish_mount(self) -> None:
        base, frame = self._settings.base_frame, self._sequence.frame
        T_base_radar = self._sequence.mount(base) if base not in ("", frame) else None
        if T_base_radar is not None:
            publisher = self.create_publisher(TFMessage, "/tf_static", LAST_ONLY)
            publisher.publish(build.transforms(self._first[0].stamp_ns, base, frame, T_base_radar))

    def _pace(self, spin: Spin, until_ns: int) -> None:
        """Let `/clock` run up to a time of the recording."""
        rate, (started_at, start_ns) = self._settings.rate, self._start
        while rate:
            now_ns = start_ns + round((time.monotonic() - started_at) * rate * 1e9)
            if now_ns >= until_ns:
                return
            self._ticks.publish(Clock(clock=build.time(now_ns)))
            spin(min(_CLOCK_PERIOD, (until_ns - now_ns) * 1e-9 / rate))

    def _is_answered(self, spin: Spin, count: int, stamp_ns: int, seconds: float) -> bool:
        """Wait for the odometry of the last of `count` scans, which may have mended its stamp."""
        return _wait(spin, lambda: self._answers >= count or self._answered_ns == stamp_ns, seconds)

    def _on_odometry(self, message: Odometry) -> None:
        self._answered_ns = header_stamp(message)
        self._answers += 1


def _opened(name: str, hints: InputSettings) -> Sequence:
    if not name:
        raise InputError("set the parameter input to a sequence folder, a bag, or demo")
    if name != "demo":
        return open_recording(Path(name).expanduser(), hints)
    from radar_odometry.ros.demo_drive import DemoDrive  # The simulator is slow to import.

    return DemoDrive(hints)


def _deliver(spin: Spin, *publishers: Publisher) -> None:
    """Wait until the subscribers have all that these have sent."""
    _wait(spin, lambda: all(p.wait_for_all_acked(_GLANCE) for p in publishers), _HANDSHAKE)


def _wait(spin: Spin, condition: Callable[[], object], seconds: float) -> bool:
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
