"""`mapping_node`: scans and odometry in; `map` to `odom`, the grid and the displays out."""

import traceback
from pathlib import Path

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Odometry
from sensor_msgs.msg import TimeReference
from std_srvs.srv import Trigger

from radar_odometry.errors import InputError
from radar_odometry.io.frames import planar, transform_from
from radar_odometry.io.navtech.driver import header_stamp
from radar_odometry.io.standard_messages import PLANAR_AXES
from radar_odometry.mapping.export import save_with_exports
from radar_odometry.mapping.initial_search import InitialPoseStatus
from radar_odometry.mapping.map_file import read_map
from radar_odometry.mapping.mapper import KeyframeMapper, MapState, warm_up
from radar_odometry.mapping.poses import OdometryPose
from radar_odometry.ros.diagnostics import diagnostic_message
from radar_odometry.ros.grid_output import GridOutput
from radar_odometry.ros.initial_pose_input import InitialPoseInput
from radar_odometry.ros.map_displays import MapDisplays
from radar_odometry.ros.map_transform import MapTransform
from radar_odometry.ros.mount import mount_between
from radar_odometry.ros.node_frames import FrameListener
from radar_odometry.ros.parameters import MapConfig, declare_settings
from radar_odometry.ros.runtime import (
    BaseNode,
    Spin,
    create_wall_timer,
    run_node,
    spin_forever,
)
from radar_odometry.ros.scan_input import ScanInput
from radar_odometry.ros.scan_pairs import ScanPairs

_REPORT_PERIOD = 1.0  # seconds, as is usual on /diagnostics
_DISPLAY_PERIOD = 2.0  # seconds; longer, since the whole map is sent each time
_GRID_POLL_PERIOD = 0.25  # seconds; a poll costs nothing unless there is a grid to start or send
_ODOMETRY_DEPTH = 400  # 100 s at 4 Hz, so that no odometry is lost while the mapper is busy
_MAX_UNPAIRED = 20  # odometry messages in a row without a scan, 5 s at 4 Hz, before an error
_STATE_TEXTS = {
    MapState.MAPPING: "mapping",
    MapState.SEARCHING: "searching for a known place",
    MapState.LOCALIZED: "localized in the saved map",
    MapState.OUTSIDE: "outside the map",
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
        self._path = Path(self._settings.map_path).expanduser() if self._settings.map_path else None
        saved = read_map(self._path) if self._path and self._path.exists() else None
        self._mapper = KeyframeMapper(config, saved)
        self._last_saved = saved.keyframes[-1] if saved else None
        warm_up(config)

        self._frames = FrameListener(self, config.source.z_down, self._step)
        self._pairs = ScanPairs()
        self._mount_fault = ""
        self._logged_text = ""
        self._logged_notes: set[str] = set()
        self._logged_initial_pose = InitialPoseStatus.NONE
        self._stamp_ns = 0
        self._scan_count = 0
        self._failures = 0
        self._tf = MapTransform(self, self._frames, self._settings)
        self._initial_poses = InitialPoseInput(self, self._frames, self._settings.map_frame)
        self._grid = GridOutput(self, config.mapping, self._settings)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        displays = MapDisplays(self, self._settings.map_frame)
        self.create_subscription(Odometry, "odom", self._on_odometry, _ODOMETRY_DEPTH)
        self.create_subscription(
            TimeReference, "radar/sweep_time", self._on_sweep_time, _ODOMETRY_DEPTH
        )
        self._input = ScanInput(self, config.hints, self._step)
        self.create_service(Trigger, "~/save_map", self._on_save)
        create_wall_timer(self, _REPORT_PERIOD, self._report)
        create_wall_timer(
            self, _DISPLAY_PERIOD, lambda: displays.publish(self._mapper.map, self._stamp_ns)
        )
        create_wall_timer(
            self, _GRID_POLL_PERIOD, lambda: self._grid.poll(self._mapper.map, self._stamp_ns)
        )
        start = f"{len(saved)} keyframes from {self._path}" if saved else "a new map"
        self.get_logger().info(f"ready: {start}")

    def work(self, spin: Spin) -> None:
        """Spin until stopped, and then save the map if it has changed."""
        try:
            spin_forever(self, spin)
        finally:
            self._mapper.finish()
            keyframes = self._mapper.map.keyframes
            if self._path and keyframes and keyframes[-1] is not self._last_saved:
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
        self._pairs.sweep_times.append((header_stamp(message), scan_ns))
        self._step()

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
                self._mapper.process(upright_scan, OdometryPose(base.stamp_ns, *radar))
            except Exception:  # On a vehicle, a bug that one scan meets must not cost the map.
                self._failures += 1
                self.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)
            self._scan_count += scan is not None
            self._log_initial_pose()
            if (T_map_odom := self._mapper.T_map_odom) is not None:
                self._tf.publish(base, T_map_odom)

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
        if not self._path:
            raise InputError("map_path is empty; start the node with the path of the map's file")
        map_ = self._mapper.map
        save_with_exports(self._path, map_, self._grid.grid_of)
        self._last_saved = map_.keyframes[-1]
        return f"saved {len(map_)} keyframes to {self._path}"

    def _on_save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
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

    def _report(self) -> None:
        self._step()
        state = self._mapper.state
        map_ = self._mapper.map
        fault = self._input.fault() or self._odometry_fault()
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
            self.get_logger().info(text)
        self._diagnostics.publish(
            diagnostic_message(self, "mapping", level, text, self._input.frame, values)
        )


def main() -> None:
    """The executable."""
    run_node(MappingNode, MappingNode.work)


if __name__ == "__main__":
    main()
