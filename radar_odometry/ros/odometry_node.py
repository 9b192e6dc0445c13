"""`odometry_node`: scans in; odometry, TF, markers and diagnostics out."""

import time
import traceback

from nav_msgs.msg import Odometry as OdometryMessage
from sensor_msgs.msg import TimeReference
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from radar_odometry.errors import InputError, OutOfOrderError
from radar_odometry.io.frames import spatial
from radar_odometry.odometry import Odometry
from radar_odometry.preprocessing.cartesian import compile_resampler
from radar_odometry.ros.diagnostics import Diagnostics
from radar_odometry.ros.displays import Displays
from radar_odometry.ros.gyro_input import GyroInput
from radar_odometry.ros.messages import build
from radar_odometry.ros.mount import Mount, mount_between
from radar_odometry.ros.node_frames import NodeFrames
from radar_odometry.ros.parameters import OutputConfig, declare_settings
from radar_odometry.ros.restarts import Restarts
from radar_odometry.ros.runtime import BaseNode, create_wall_timer, run_node
from radar_odometry.ros.scan_input import ScanInput
from radar_odometry.scan import Scan

_DIAGNOSTICS_PERIOD = 1.0  # seconds, as is usual on /diagnostics


class OdometryNode(BaseNode):
    """Converts, calls `Odometry.process` and publishes, all on one thread."""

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
        self._restarts = Restarts()
        self._resets = 0
        self._failures = 0
        self._gyro = GyroInput(self, config.source, self._frames)
        self._input = ScanInput(self, config.hints, self._step)
        self.create_service(Trigger, "~/reset", self._on_reset)
        create_wall_timer(self, _DIAGNOSTICS_PERIOD, self._report)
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
            mount = mount_between(self._frames, self._base_frame, self._input.frame)
        except InputError as error:
            self._mount_fault = str(error)
            return
        self._mount_fault = ""
        for scan, arrival_ns in self._input.take():
            try:
                self._process_in_order(scan, mount, arrival_ns)
            except Exception:  # On a vehicle, a bug that one scan meets must cost only that scan.
                self._failures += 1
                self.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)

    def _process_in_order(self, scan: Scan, mount: Mount, arrival_ns: int) -> None:
        """Process a scan. One that is out of order is dropped, unless the input has restarted."""
        try:
            self._process(scan, mount, arrival_ns)
        except OutOfOrderError:
            if scans := self._restarts.reject(scan):
                self.get_logger().info("the stamps have started over, as in a looping bag: reset")
                self._reset()
            for first_scan in scans:
                self._process(first_scan, mount, arrival_ns)

    def _process(self, scan: Scan, mount: Mount, arrival_ns: int) -> None:
        for reading in self._gyro.take(self._scan_frame):
            self._odometry.add_gyro(*reading)
        start = time.perf_counter()
        estimate = self._odometry.process(scan, clock_may_step_back=True)
        method_seconds = time.perf_counter() - start
        self._restarts.accept(scan)
        header = build.header(estimate.stamp_ns, self._input.frame)
        # Its source tells the mapping node the estimate's status, and so of each reset.
        sweep_time = {"time_ref": build.time(scan.stamp_ns), "source": estimate.status.value}
        self._sweep_times.publish(TimeReference(header=header, **sweep_time))
        base = mount.base_state(estimate)
        stamp_and_frames = (estimate.stamp_ns, self._output.odom_frame, self._base_frame)
        covariances = (base.pose_covariance, base.twist_covariance)
        self._odom.publish(
            build.odometry(*stamp_and_frames, base.T_odom_base, base.twist, *covariances)
        )
        self._diagnostics.add(estimate, (time.time_ns() - arrival_ns) * 1e-9, method_seconds)
        if self._output.publish_tf:
            self._tf.publish(build.transforms(*stamp_and_frames, spatial(base.T_odom_base)))
        self._displays.publish(scan, self._scan_frame, estimate, base.T_odom_base)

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

    def _report(self) -> None:
        self._step()
        scans = self._input
        gyro = self._odometry.gyro_status
        gyro_use = "used" if gyro.is_used else "unused"
        self._diagnostics.publish(
            errors=[scans.fault(), self._mount_fault],
            warnings=[
                self._gyro.fault() or (gyro.note if gyro.is_fault else ""),
                self._second_parent_warning(),
            ],
            losses={
                "dropped": (scans.dropped, "scans come faster than they can be used"),
                "out_of_order": (self._restarts.rejected, "a stamp was repeated or out of order"),
                "malformed": (scans.malformed, f"a message was unusable: {scans.malformed_cause}"),
                "failed": (self._failures, "processing a scan failed; the log has the cause"),
            },
            values={
                "resets": self._resets,
                "lost_rays": scans.lost_rays,
                "gyro": self._gyro.readings,
                "gyro_status": self._gyro.fault() or gyro.note or gyro_use,
                "subscribers": self._odom.get_subscription_count(),
                "frame": scans.frame,
            },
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


def main() -> None:
    """The executable."""
    run_node(OdometryNode)


if __name__ == "__main__":
    main()
