"""`mapping_node`: scans and odometry in; the pose, `map` to `odom`, the grid and displays out."""

import signal
import threading
import time
import traceback
from pathlib import Path

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import NavSatFix, TimeReference
from std_srvs.srv import Trigger

from radar_odometry.core.geometry import between
from radar_odometry.errors import InputError
from radar_odometry.estimate import Status
from radar_odometry.io.formats.fixes import fix_from
from radar_odometry.io.frames import planar, transform_from
from radar_odometry.io.navtech.driver import header_stamp
from radar_odometry.io.standard_messages import PLANAR_AXES
from radar_odometry.mapping.export import write_exports
from radar_odometry.mapping.map_store import MapStore
from radar_odometry.mapping.mapper import KeyframeMapper, MapState, warm_up
from radar_odometry.mapping.poses import OdometryPose
from radar_odometry.mapping.search import InitialPoseStatus
from radar_odometry.ros.diagnostics import diagnostic_message
from radar_odometry.ros.grid_output import GridOutput
from radar_odometry.ros.initial_pose_input import InitialPoseInput
from radar_odometry.ros.map_displays import MapDisplays
from radar_odometry.ros.map_transform import MapTransform
from radar_odometry.ros.mount import Mount, mount_between
from radar_odometry.ros.node_frames import FrameListener
from radar_odometry.ros.parameters import MapConfig, declare_settings
from radar_odometry.ros.pose_output import PoseOutput
from radar_odometry.ros.runtime import BaseNode, Spin, create_wall_timer, run_node
from radar_odometry.ros.scan_input import ScanInput
from radar_odometry.ros.scan_pairs import ODOMETRY_DEPTH, ScanPairs

_REPORT_PERIOD = 1.0  # seconds, as is usual on /diagnostics
_STATE_POLL_PERIOD = 0.1  # seconds; a change of state is reported at once
_DISPLAY_PERIOD = 2.0  # seconds; longer, since the whole map is sent each time
_GRID_POLL_PERIOD = 0.25  # seconds; a poll costs nothing unless there is a grid to start or send
_FIX_QOS = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)  # suits any publisher
_MAX_UNPAIRED = 20  # odometry messages in a row without a scan, 5 s at 4 Hz, before an error
_STATE_TEXTS = {
    MapState.MAPPING: "mapping",
    MapState.SEARCHING: "searching for a known place",
    MapState.LOCALIZED: "localized in the saved map",
    MapState.OUTSIDE: "outside the map",
    MapState.LOST: "lost: no recent scan fits the map; searching again",
}
_INITIAL_POSE_TEXTS = {
    InitialPoseStatus.SEARCHING: "searching around the initial pose",
    InitialPoseStatus.ACCEPTED: "the scans fit the map near the initial pose",
    InitialPoseStatus.CONFIRMED: "the initial pose is confirmed: no other place fits as well",
    InitialPoseStatus.REJECTED: "rejected the initial pose: the scans do not bear it out",
    InitialPoseStatus.UNUSED: "ignored an initial pose: there is no saved map; set map_path",
}


class MappingNode(BaseNode):
    """Converts, calls `KeyframeMapper.process` and publishes. Odometry never waits for it."""

    def __init__(self) -> None:
        super().__init__("radar_mapping")
        config, self._settings = declare_settings(self, MapConfig)
        path = Path(self._settings.map_path).expanduser() if self._settings.map_path else None
        self._store = MapStore(path, self._settings.read_only)
        saved = self._store.saved
        self._mapper = KeyframeMapper(config, saved)
        warm_up(config)

        self._frames = FrameListener(self, config.source.z_down, self._step)
        self._pairs = ScanPairs()
        self._mount_fault = ""
        self._logged_text = ""
        self._logged_notes: set[str] = set()
        self._save_fault = ""
        self._has_stale_exports = False
        self._last_step_time = time.monotonic()
        self._reported_state = self._mapper.state
        self._gnss_frame = ""
        self._logged_initial_pose = InitialPoseStatus.NONE
        self._stamp_ns = 0
        self._scan_count = 0
        self._failures = 0
        self._tf = MapTransform(self, self._frames, self._settings)
        self._initial_poses = InitialPoseInput(self, self._frames, self._settings.map_frame)
        self._poses = PoseOutput(self, self._settings.map_frame)
        self._grid = GridOutput(self, config.mapping, self._settings)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        displays = MapDisplays(self, self._settings.map_frame)
        self.create_subscription(Odometry, "odom", self._on_odometry, ODOMETRY_DEPTH)
        self.create_subscription(
            TimeReference, "radar/sweep_time", self._on_sweep_time, ODOMETRY_DEPTH
        )
        self.create_subscription(NavSatFix, "gnss/fix", self._on_fix, _FIX_QOS)
        self._input = ScanInput(self, config.hints, self._step)
        self.create_service(Trigger, "~/save_map", self._on_save)
        create_wall_timer(self, _REPORT_PERIOD, self._report)
        create_wall_timer(self, _STATE_POLL_PERIOD, self._report_change)
        create_wall_timer(
            self, _DISPLAY_PERIOD, lambda: displays.publish(self._mapper.map, self._stamp_ns)
        )
        create_wall_timer(
            self,
            _GRID_POLL_PERIOD,
            lambda: self._grid.poll(self._mapper.map, self._stamp_ns, displays.is_watched),
        )
        if self._settings.save_period:
            create_wall_timer(self, self._settings.save_period, self._save_changes)
        start = f"{len(saved)} keyframes from {path}" if saved else "a new map"
        if saved and self._store.refusal:
            start += f", which is left as it is: {self._store.refusal}"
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
                    self._save_changes()
        finally:
            try:
                self._mapper.finish()
            except Exception:  # The map is worth saving without its last optimisation.
                self.get_logger().error(traceback.format_exc())
            if self._store.is_behind(self._mapper.map) or self._has_stale_exports:
                self.get_logger().info(self._save())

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
            self._pairs.scans.extend(scan for scan, _ in self._input.take())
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
            self._log_initial_pose()
            self._last_step_time = time.monotonic()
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

    def _log_initial_pose(self) -> None:
        status = self._mapper.initial_pose_status
        if status is self._logged_initial_pose:
            return
        self._logged_initial_pose = status
        if status in (InitialPoseStatus.REJECTED, InitialPoseStatus.UNUSED):
            self.get_logger().warning(_INITIAL_POSE_TEXTS[status])
        else:
            self.get_logger().info(_INITIAL_POSE_TEXTS[status])

    def _save(self) -> str:
        """Write the map and its exports."""
        map_ = self._mapper.map
        path = self._store.write(map_)
        write_exports(path, map_, self._grid.grid_of(map_))
        self._has_stale_exports = False
        return f"saved {len(map_)} keyframes to {path}"

    def _save_changes(self) -> None:
        """Write a map that has changed, without the exports, which take seconds to draw."""
        if self._store.is_behind(self._mapper.map) or not self._mapper.map.georeference:
            self._mapper.tie_to_earth()
        try:
            if self._store.is_behind(self._mapper.map):
                self._store.write(self._mapper.map)
                self._has_stale_exports = True
            self._save_fault = ""
        except InputError as error:
            self._save_fault = f"the map is not being saved: {error}"

    def _on_save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            self._mapper.tie_to_earth()
            response.message = self._save()
            response.success = True
        except InputError as error:
            response.message = str(error)
            response.success = False
        return response

    def _odometry_fault(self) -> str:
        if not self.count_publishers(topic := self.resolve_topic_name("odom")):
            return f"no odometry: nothing publishes {topic}; start odometry_node, or remap odom"
        if self._pairs.unpaired > _MAX_UNPAIRED:
            return f"no scan has the stamp of a message on {topic}; use this radar's odometry"
        return self._mount_fault

    def _state(self) -> MapState:
        """The mapper's time is that of the scans, and so stands still when none come."""
        return self._mapper.state_after(time.monotonic() - self._last_step_time)

    def _report_change(self) -> None:
        if self._state() is not self._reported_state:
            self._report()

    def _report(self) -> None:
        self._step()
        state = self._reported_state = self._state()
        map_ = self._mapper.map
        fault = self._input.fault() or self._odometry_fault() or self._save_fault
        if fault:
            level = DiagnosticStatus.ERROR
        elif state in (MapState.MAPPING, MapState.LOCALIZED):
            level = DiagnosticStatus.OK
        else:
            level = DiagnosticStatus.WARN
        values = {
            "status": state,
            "initial_pose": self._mapper.initial_pose_status,
            "keyframes": len(map_),
            "loops": len(map_.closures),
            "scans": self._scan_count,
            "dropped": self._input.dropped,
            "failed": self._failures,
        }
        for note in set(self._mapper.notes) - self._logged_notes:
            self._logged_notes.add(note)
            self.get_logger().warning(note)
        text = fault or _STATE_TEXTS[state]
        if text != self._logged_text:
            self._logged_text = text
            if state is MapState.LOST:
                self.get_logger().warning(text)
            else:
                self.get_logger().info(text)
        self._diagnostics.publish(
            diagnostic_message(self, "mapping", level, text, self._input.frame, values)
        )
        is_pose_known = self._mapper.pose is not None and not fault
        self._poses.show_status(level, text, is_pose_known)


def main() -> None:
    """The executable."""
    run_node(MappingNode, MappingNode.work)


if __name__ == "__main__":
    main()
