"""`mapping_node`: scans and odometry in; `map` to `odom`, the path, closures and the map out."""

import traceback
from pathlib import Path

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Odometry
from sensor_msgs.msg import TimeReference
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from radar_odometry.errors import InputError
from radar_odometry.io.frames import StaticFrames, planar, spatial, transform_from
from radar_odometry.io.navtech.driver import header_stamp
from radar_odometry.io.standard_messages import PLANAR_AXES
from radar_odometry.mapping.export import save_with_exports
from radar_odometry.mapping.map_file import read_map
from radar_odometry.mapping.mapper import KeyframeMapper, MapState, warm_up
from radar_odometry.mapping.poses import OdometryPose
from radar_odometry.ros.diagnostics import diagnostic_message
from radar_odometry.ros.map_displays import MapDisplays
from radar_odometry.ros.messages import build
from radar_odometry.ros.mount import mount_between
from radar_odometry.ros.parameters import MapConfig, declare_settings
from radar_odometry.ros.runtime import (
    LATCHED,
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
_ODOMETRY_DEPTH = 400  # 100 s at 4 Hz, so that no odometry is lost while the mapper is busy
_MAX_UNPAIRED = 20  # odometry messages in a row without a scan, 5 s at 4 Hz, before an error
_STATE_TEXTS = {
    MapState.MAPPING: "mapping",
    MapState.SEARCHING: "searching for a known place",
    MapState.LOCALIZED: "localized in the saved map",
    MapState.OUTSIDE: "outside the map",
}


class MappingNode(BaseNode):
    """Converts, calls `KeyframeMapper.process` and publishes. Odometry never waits for it."""

    def __init__(self) -> None:
        super().__init__("radar_mapping")
        config, self._settings = declare_settings(self, MapConfig)
        self._path = Path(self._settings.map_path).expanduser() if self._settings.map_path else None
        saved = read_map(self._path) if self._path and self._path.exists() else None
        self._mapper = KeyframeMapper(config, saved)
        self._saved_keyframes = len(self._mapper.map)
        warm_up(config)

        self._frames = StaticFrames(config.source.z_down)
        self._pairs = ScanPairs()
        self._odom_frame = ""
        self._base_frame = ""
        self._mount_fault = ""
        self._logged_text = ""
        self._stamp_ns = 0
        self._scan_count = 0
        self._failures = 0
        self._tf = self.create_publisher(TFMessage, "/tf", 100)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        displays = MapDisplays(self, self._settings.map_frame)
        self.create_subscription(TFMessage, "/tf_static", self._frames.add_message, LATCHED)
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
        start = f"{self._saved_keyframes} keyframes from {self._path}" if saved else "a new map"
        self.get_logger().info(f"ready: {start}")

    def work(self, spin: Spin) -> None:
        """Spin until stopped, and then save the map if it has grown."""
        try:
            spin_forever(self, spin)
        finally:
            self._mapper.finish()
            if self._path and len(self._mapper.map) > self._saved_keyframes:
                self.get_logger().info(self._save())

    def _on_odometry(self, message: Odometry) -> None:
        self._odom_frame = message.header.frame_id
        self._base_frame = message.child_frame_id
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
                mount = mount_between(self._frames, self._base_frame, self._input.frame)
            except InputError as error:
                self._mount_fault = str(error)
                continue
            self._mount_fault = ""
            self._stamp_ns = base.stamp_ns
            radar = mount.radar_pose(base.T_odom_radar, base.pose_covariance)
            try:
                upright_scan = mount.upright(scan) if scan else None
                self._mapper.process(upright_scan, OdometryPose(base.stamp_ns, *radar))
            except Exception:  # On a vehicle, a bug that one scan meets must not cost the map.
                self._failures += 1
                self.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)
            self._scan_count += scan is not None
            if (T_map_odom := self._mapper.T_map_odom) is not None:
                stamp_and_frames = (base.stamp_ns, self._settings.map_frame, self._odom_frame)
                self._tf.publish(build.transforms(*stamp_and_frames, spatial(T_map_odom)))

    def _save(self) -> str:
        if not self._path:
            raise InputError("map_path is empty; start the node with the path of the map's file")
        save_with_exports(self._path, self._mapper.map)
        self._saved_keyframes = len(self._mapper.map)
        return f"saved {self._saved_keyframes} keyframes to {self._path}"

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
            "keyframes": len(map_),
            "loops": len(map_.closures),
            "scans": self._scan_count,
            "dropped": self._input.dropped,
            "failed": self._failures,
        }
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
