"""`mapping_node`: scans and odometry in; the pose, `map` to `odom`, the grid and displays out."""

import signal
import threading
import traceback
from pathlib import Path

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix, TimeReference

from radar_odometry.config.node_settings import MapConfig
from radar_odometry.core.geometry import between
from radar_odometry.errors import InputError
from radar_odometry.estimate import Status
from radar_odometry.io.formats.fixes import fix_from
from radar_odometry.io.frames import planar, transform_from
from radar_odometry.io.navtech.driver import header_stamp
from radar_odometry.io.standard_messages import PLANAR_AXES
from radar_odometry.mapping.map_store import MapStore
from radar_odometry.mapping.mapper import KeyframeMapper, warm_up
from radar_odometry.mapping.poses import OdometryPose
from radar_odometry.ros.grid_output import GridOutput
from radar_odometry.ros.initial_pose_input import InitialPoseInput
from radar_odometry.ros.map_diagnostics import MapDiagnostics
from radar_odometry.ros.map_displays import MapDisplays
from radar_odometry.ros.map_saver import MapSaver
from radar_odometry.ros.map_transform import MapTransform
from radar_odometry.ros.mount import Mount, mount_between
from radar_odometry.ros.node_frames import FrameListener
from radar_odometry.ros.parameters import declare_settings
from radar_odometry.ros.pose_output import PoseOutput
from radar_odometry.ros.runtime import ANY_PUBLISHER, BaseNode, Spin, create_wall_timer, run_node
from radar_odometry.ros.scan_input import ScanInput
from radar_odometry.ros.scan_pairs import ODOMETRY_DEPTH, ScanPairs

_REPORT_PERIOD = 1.0  # seconds, as is usual on /diagnostics
_STATE_POLL_PERIOD = 0.1  # seconds; a change of state is reported at once
_DISPLAY_PERIOD = 2.0  # seconds; longer, since the whole map is sent each time
_GRID_POLL_PERIOD = 0.25  # seconds; a poll costs nothing unless there is a grid to start or send
_MAX_UNPAIRED = 20  # poses or scans in a row without the other, 5 s at 4 Hz, before an error


class MappingNode(BaseNode):
    """Converts, calls `KeyframeMapper.process` and publishes. Odometry never waits for it."""

    def __init__(self) -> None:
        super().__init__("radar_mapping")
        config, settings = declare_settings(self, MapConfig)
        path = Path(settings.map_path).expanduser() if settings.map_path else None
        store = MapStore(path, settings.read_only)
        self._mapper = KeyframeMapper(config, store.saved)
        warm_up(config)

        self._frames = FrameListener(self, config.source.z_down, self._step)
        self._pairs = ScanPairs()
        self._mount_fault = ""
        self._gnss_frame = ""
        self._stamp_ns = 0
        self._scan_count = 0
        self._scans_since_odometry = 0
        self._failures = 0
        self._tf = MapTransform(self, self._frames, settings)
        self._initial_poses = InitialPoseInput(self, self._frames, settings.map_frame)
        self._poses = PoseOutput(self, settings.map_frame)
        self._grid = GridOutput(self, config.mapping, settings)
        self._displays = MapDisplays(self, settings.map_frame)
        self._diagnostics = MapDiagnostics(self, self._mapper, self._poses)
        self._saver = MapSaver(self, self._mapper, store, self._grid)
        self.create_subscription(Odometry, "odom", self._on_odometry, ODOMETRY_DEPTH)
        self.create_subscription(
            TimeReference, "radar/sweep_time", self._on_sweep_time, ODOMETRY_DEPTH
        )
        self.create_subscription(NavSatFix, "gnss/fix", self._on_fix, ANY_PUBLISHER)
        self._input = ScanInput(self, config.hints, self._step)
        create_wall_timer(self, _REPORT_PERIOD, self._report)
        create_wall_timer(self, _STATE_POLL_PERIOD, self._report_change)
        create_wall_timer(self, _DISPLAY_PERIOD, self._publish_displays)
        create_wall_timer(self, _GRID_POLL_PERIOD, self._poll_grid)
        if settings.save_period:
            create_wall_timer(self, settings.save_period, self._saver.save_changes)
        start = f"{len(store.saved)} keyframes from {path}" if store.saved else "a new map"
        if store.saved and store.refusal:
            start += f", which is left as it is: {store.refusal}"
        self.get_logger().info(f"ready: {start}")

    def work(self, spin: Spin) -> None:
        """Spin until stopped, and then save the map if it has changed."""
        hung_up = threading.Event()
        # Under nohup, the node outlives its terminal. Otherwise SIGHUP stops it.
        if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
            signal.signal(signal.SIGHUP, lambda *_: hung_up.set())
        try:
            while True:
                spin(0.2)
                if hung_up.is_set():
                    hung_up.clear()
                    self._saver.save_changes()
        finally:
            self._saver.finish()

    def _on_odometry(self, message: Odometry) -> None:
        self._tf.odom_frame = message.header.frame_id
        self._tf.base_frame = message.child_frame_id
        pose = message.pose.pose
        covariance = np.reshape(message.pose.covariance, (6, 6))[PLANAR_AXES]
        try:
            T_odom_base = planar(transform_from(pose.position, pose.orientation))
            if not np.isfinite(covariance).all():
                raise InputError("its covariance is not finite")
        except InputError as error:
            self.get_logger().warning(f"dropped an odom message: {error}", throttle_duration_sec=5)
            return
        # This is the base's pose. `_step` moves it to the radar, once the mount is known.
        self._pairs.poses.append(OdometryPose(header_stamp(message), T_odom_base, covariance))
        self._scans_since_odometry = 0
        self._step()

    def _on_sweep_time(self, message: TimeReference) -> None:
        scan_ns = message.time_ref.sec * 10**9 + message.time_ref.nanosec
        status = next((s for s in Status if s == message.source), Status.TRACKING)
        self._pairs.sweep_times.append((header_stamp(message), scan_ns, status))
        self._step()

    def _on_fix(self, message: NavSatFix) -> None:
        if fix := fix_from(message):
            self._gnss_frame = message.header.frame_id
            self._mapper.gnss.add(header_stamp(message) or self._stamp_ns, *fix)

    def _step(self) -> None:
        """Map each odometry pose that is ready, with its scan, and publish `map` to `odom`."""
        if self._input.has_sweep:
            scans = [scan for scan, _ in self._input.take()]
            self._pairs.scans.extend(scans)
            self._scans_since_odometry += len(scans)
        for scan, base in self._pairs.take():
            try:
                mount = mount_between(self._frames, self._tf.base_frame, self._input.frame)
            except InputError as error:
                self._mount_fault = str(error)
                continue
            self._mount_fault = ""
            self._stamp_ns = base.stamp_ns
            radar = mount.radar_pose(base.T_odom_radar, base.pose_covariance)
            try:
                if initial_pose := self._initial_poses.take(base, mount):
                    self._mapper.set_initial_pose(initial_pose)
                upright_scan = mount.upright(scan) if scan else None
                self._mapper.process(upright_scan, OdometryPose(base.stamp_ns, *radar, base.status))
            except Exception:  # On a vehicle, a bug that one scan meets must not cost the map.
                self._failures += 1
                self.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)
            if scan:
                self._scan_count += 1
            self._diagnostics.note_estimate()
            self._publish_pose(base)
            self._place_antenna(mount)

    def _publish_pose(self, base: OdometryPose) -> None:
        pose = self._mapper.pose
        T_map_odom = self._mapper.T_map_odom
        if pose and T_map_odom is not None:
            earth = self._mapper.map.georeference
            self._poses.publish(pose, T_map_odom @ base.T_odom_radar, self._tf.base_frame, earth)
            self._tf.publish(base, T_map_odom)

    def _place_antenna(self, mount: Mount) -> None:
        T_base_antenna = self._frames.lookup(self._tf.base_frame, self._gnss_frame)
        if self._gnss_frame and T_base_antenna is not None:
            T_base_radar, _ = mount.radar_pose(np.eye(3), np.eye(3))
            self._mapper.gnss.antenna = between(T_base_radar, planar(T_base_antenna))[:2, 2]

    def _publish_displays(self) -> None:
        self._displays.publish(self._mapper.map, self._stamp_ns)

    def _poll_grid(self) -> None:
        self._grid.poll(self._mapper.map, self._stamp_ns, self._displays.is_watched)

    def _odometry_fault(self) -> str:
        if not self.count_publishers(topic := self.resolve_topic_name("odom")):
            return f"no odometry: nothing publishes {topic}; start odometry_node, or remap odom"
        if self._scans_since_odometry > _MAX_UNPAIRED:
            return f"no odometry: scans come, but {topic} is silent; see odometry_node's log"
        if self._pairs.unpaired > _MAX_UNPAIRED:
            return f"no scan has the stamp of a message on {topic}; use this radar's odometry"
        return self._mount_fault

    def _report_change(self) -> None:
        if self._diagnostics.has_state_changed:
            self._report()

    def _report(self) -> None:
        self._step()
        fault = self._input.fault() or self._odometry_fault() or self._saver.fault
        counts = {
            "scans": self._scan_count,
            "dropped": self._input.dropped,
            "failed": self._failures,
        }
        self._diagnostics.report(fault, self._input.frame, counts)


def main() -> None:
    """The executable."""
    run_node(MappingNode, MappingNode.work)


if __name__ == "__main__":
    main()
