"""`odometry_node`: scans in; odometry, TF, markers and diagnostics out."""

import threading
import time
import traceback
from functools import partial

from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.publisher import Publisher
from sensor_msgs.msg import TimeReference
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from radar_odometry.config.node_settings import OutputConfig
from radar_odometry.core.arrays import Floats
from radar_odometry.core.motion import LONGEST_GAP, MAX_TRACKED_SIGMA
from radar_odometry.errors import InputError, OutOfOrderError
from radar_odometry.estimate import Estimate, GyroStatus
from radar_odometry.io.frames import spatial
from radar_odometry.odometry import Odometry
from radar_odometry.preprocessing.cartesian import compile_resampler
from radar_odometry.ros.diagnostics import Diagnostics
from radar_odometry.ros.displays import Displays
from radar_odometry.ros.gyro_input import GyroInput
from radar_odometry.ros.messages import build
from radar_odometry.ros.mount import Mount, mount_between
from radar_odometry.ros.node_frames import NodeFrames
from radar_odometry.ros.parameters import declare_settings
from radar_odometry.ros.present_pose import PresentPose
from radar_odometry.ros.runtime import BaseNode, create_wall_timer, run_node
from radar_odometry.ros.scan_input import ScanInput
from radar_odometry.ros.wheel_input import WheelInput
from radar_odometry.scan import Scan
from radar_odometry.timing.sweep_clock import RestartError

_WATCH_PERIOD = 0.1  # seconds, so that a silence is reported before a third sweep has passed


class OdometryNode(BaseNode):
    """Converts, calls `Odometry.process` and publishes. The present pose has its own thread."""

    def __init__(self) -> None:
        super().__init__("radar_odometry")
        config, self._output = declare_settings(self, OutputConfig)
        self._odom = self.create_publisher(OdometryMessage, "odom", 50)
        self._sweep_times = self.create_publisher(TimeReference, "radar/sweep_time", 50)
        self._tf = self.create_publisher(TFMessage, "/tf", 100)
        self._displays = Displays(self, self._output.odom_frame, self._output.view_frame)
        self._diagnostics = Diagnostics(self)
        self._odometry = Odometry(config)
        # Scans are subscribed to only after this, so none pile up meanwhile.
        self._odometry.warm_up()
        compile_resampler()  # For `~/cartesian`, which RViz may ask for in the middle of a drive.

        self._frames = NodeFrames(self, config.source.z_down, self._step)
        self._mount_fault = ""
        self._out_of_order = 0
        self._clock_offset_ns = 0
        """The node's time minus the scans', if they are on different clocks."""
        self._has_other_clock = False
        self._given_up: Estimate | None = None
        """An estimate too old to predict from. It stays so while the next scan is processed."""
        self._mount: Mount | None = None
        self._readings_lock = threading.Lock()
        self._resets = 0
        self._failures = 0
        self._gyro = GyroInput(self, config.source, self._frames)
        self._wheels = WheelInput(self, config.source)
        self._input = ScanInput(self, config.hints, self._step)
        self.create_service(Trigger, "~/reset", self._on_reset)
        create_wall_timer(self, _WATCH_PERIOD, self._watch)
        self._present = None
        if rate := self._output.predicted_rate:
            predicted = self.create_publisher(OdometryMessage, "odom_predicted", 50)
            publish = partial(self._publish, predicted, with_tf=True)
            self._present = PresentPose(self, rate, self._predict, publish)
            self.context.on_shutdown(self._present.stop)
        self.get_logger().info(f"ready: {config.method} ({config.front_end}, {config.back_end})")

    @property
    def _scan_frame(self) -> str:
        return self._frames.scan_frame(self._input.frame, self._output.base_frame)

    @property
    def _base_frame(self) -> str:
        return self._output.base_frame or self._scan_frame

    def _step(self) -> None:
        """Process the newest scan, once the sensor and its mount are known."""
        if not self._input.has_sweep:
            return
        try:
            self._mount = mount_between(self._frames, self._base_frame, self._input.frame)
        except InputError as error:
            self._mount_fault = str(error)
            return
        self._mount_fault = ""
        self._odometry.set_mount(self._mount.T_base_radar)
        for scan, arrival_ns in self._input.take():
            try:
                self._process_in_order(scan, arrival_ns)
            except Exception:  # On a vehicle, a bug that one scan meets must cost only that scan.
                self._failures += 1
                self.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)
            self._input.note_answer()
        self._report()

    def _process_in_order(self, scan: Scan, arrival_ns: int) -> None:
        """Process a scan. One that is out of order is dropped, unless the input has restarted."""
        try:
            self._process(scan, arrival_ns)
        except RestartError as restart:
            self.get_logger().info("the stamps have started over, as in a looping bag: reset")
            self._out_of_order -= 1  # The first of the new scans was counted as one.
            self._reset()
            for first_scan in restart.scans:
                self._process(first_scan, arrival_ns)
        except OutOfOrderError:
            self._out_of_order += 1

    def _process(self, scan: Scan, arrival_ns: int) -> None:
        self._take_readings()
        start = time.perf_counter()
        estimate = self._odometry.process(scan, clock_may_step_back=True)
        method_seconds = time.perf_counter() - start
        header = build.header(estimate.stamp_ns, self._input.frame)
        # Its source tells the mapping node the estimate's status, and so of each reset.
        sweep_time = {"time_ref": build.time(scan.stamp_ns), "source": estimate.status.value}
        self._sweep_times.publish(TimeReference(header=header, **sweep_time))
        T_odom_base = self._publish(self._odom, estimate, with_tf=not self._present)
        latency_ns = time.time_ns() - arrival_ns
        self._compare_clocks(scan, estimate, latency_ns)
        self._diagnostics.add(estimate, latency_ns * 1e-9, method_seconds)
        self._displays.publish(scan, self._scan_frame, estimate, T_odom_base)

    def _compare_clocks(self, scan: Scan, estimate: Estimate, latency_ns: int) -> None:
        """Find out whether the scans are on another clock than the node, and how far off it is."""
        now_ns = self.get_clock().now().nanoseconds
        offset_ns = now_ns - latency_ns - estimate.stamp_ns - round(scan.times.max() * 1e9)
        is_other_clock = now_ns and abs(offset_ns) > LONGEST_GAP * 1e9
        # After a long pause, the estimates' stamps take two scans to follow the radar's.
        is_catching_up = scan.stamp_ns - estimate.stamp_ns > LONGEST_GAP * 1e9
        # One such scan may be the last of a looping bag, whose clock has just gone back.
        was_other_clock = self._has_other_clock if is_catching_up else self._clock_offset_ns
        self._has_other_clock = bool(is_other_clock and was_other_clock)
        self._clock_offset_ns = offset_ns if is_other_clock else 0

    def _take_readings(self) -> None:
        with self._readings_lock:
            for reading in self._gyro.take(self._scan_frame):
                self._odometry.add_gyro(*reading)
            for reading in self._wheels.take():
                self._odometry.add_wheel_speed(*reading)

    def _publish(self, publisher: Publisher, estimate: Estimate, with_tf: bool) -> Floats:
        """Publish the base's odometry, and return `T_odom_base`."""
        assert self._mount is not None
        base = self._mount.base_state(estimate)
        stamp_and_frames = (estimate.stamp_ns, self._output.odom_frame, self._base_frame)
        covariances = (base.pose_covariance, base.twist_covariance)
        publisher.publish(
            build.odometry(*stamp_and_frames, base.T_odom_base, base.twist, *covariances)
        )
        if with_tf and self._output.publish_tf:
            self._tf.publish(build.transforms(*stamp_and_frames, spatial(base.T_odom_base)))
        return base.T_odom_base

    def _predict(self, now_ns: int) -> Estimate | None:
        """The state at the node's time. Without scans, it ends once the speed is unknown."""
        latest = self._diagnostics.latest
        if latest is None:
            return None
        self._take_readings()
        stamp_ns = max(now_ns - self._clock_offset_ns, latest.stamp_ns)
        try:
            estimate = self._odometry.predict(stamp_ns)
        except InputError:  # A reset or a later scan has come meanwhile.
            return None
        is_blind = estimate.twist_covariance[0, 0] > MAX_TRACKED_SIGMA**2
        is_stale = is_blind or stamp_ns - latest.stamp_ns > LONGEST_GAP * 1e9
        if is_stale and self._input.is_silent:
            self._given_up = latest
        return None if latest is self._given_up else estimate

    def _reset(self) -> None:
        self._odometry.reset()
        self._displays.reset()
        self._diagnostics.forget_estimates()
        self._resets += 1

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._input.reset()
        self._reset()
        response.success = True
        response.message = "the next scan is the new origin"
        return response

    def _watch(self) -> None:
        self._step()
        self._report()

    def _report(self) -> None:
        scans = self._input
        scans.drain()  # So that a busy node does not take the radar for silent.
        gyro = self._odometry.gyro_status
        wheels = self._odometry.wheel_status
        errors = [scans.fault(), self._mount_fault]
        busy = "" if any(errors) else "the node is busy: scans come faster than it uses them"
        self._diagnostics.report(
            errors=errors,
            warnings=[
                self._gyro.fault() or (gyro.note if gyro.is_fault else ""),
                self._wheels.fault() or (wheels.note if wheels.is_fault else ""),
                self._second_parent_warning(),
                self._other_clock_warning(),
            ],
            losses={
                "dropped": (scans.dropped, busy),
                "out_of_order": (self._out_of_order, "a stamp was repeated or out of order"),
                "malformed": (scans.malformed, f"a message was unusable: {scans.malformed_cause}"),
                "failed": (self._failures, "processing a scan failed; the log has the cause"),
            },
            values={
                "resets": self._resets,
                "lost_rays": scans.lost_rays,
                "gyro": self._gyro.readings,
                "gyro_status": self._gyro.fault() or _use_of(gyro),
                "wheels": self._wheels.readings,
                "wheel_status": self._wheels.fault() or _use_of(wheels),
                "subscribers": self._odom.get_subscription_count(),
                "frame": scans.frame,
            },
            patience=0.0 if scans.is_silent else scans.patience,
            display_frame=self._base_frame if self._diagnostics.scans else self._output.odom_frame,
        )

    def _other_clock_warning(self) -> str:
        """A warning if nobody can look our TF up at the present time; otherwise empty."""
        if not self._has_other_clock:
            return ""
        seconds = self._clock_offset_ns * 1e-9
        return (
            f"the radar's clock is {abs(seconds):.0f} s {'behind' if seconds > 0 else 'ahead of'} "
            "ROS time; set the radar's clock by NTP or PTP, or for a bag set use_sim_time"
        )

    def _second_parent_warning(self) -> str:
        """A warning if our TF would give the base a second parent; otherwise empty."""
        root, _ = self._frames.root_of(self._base_frame)
        if root == self._base_frame.lstrip("/") or not self._output.publish_tf:
            return ""
        return (
            f"'{self._base_frame}' hangs from '{root}' in the static TF, so our TF gives it a "
            f"second parent; set base_frame to {root}"
        )


def _use_of(status: GyroStatus) -> str:
    return status.note or ("used" if status.is_used else "unused")


def main() -> None:
    """The executable."""
    run_node(OdometryNode)


if __name__ == "__main__":
    main()
