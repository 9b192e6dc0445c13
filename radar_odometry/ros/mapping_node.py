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
from radar_odometry.mapping.link import Reading
from radar_odometry.mapping.map_file import read_map
from radar_odometry.mapping.mapper import Mapper, State, warm_up
from radar_odometry.ros.diagnostics import report_of
from radar_odometry.ros.map_displays import MapDisplays
from radar_odometry.ros.messages import build
from radar_odometry.ros.mount import mount_between
from radar_odometry.ros.parameters import MapConfig, configured
from radar_odometry.ros.runtime import LATCHED, BaseNode, Spin, every, run_node, spin_forever
from radar_odometry.ros.scan_input import ScanInput
from radar_odometry.ros.scan_pairs import ScanPairs

_REPORT_PERIOD, _DISPLAY_PERIOD = 1.0, 2.0
_ODOMETRY_DEPTH = 400
_MOST_UNPAIRED = 20
_MEANINGS = {
    State.MAPPING: "mapping",
    State.SEARCHING: "searching for a known place",
    State.LOCALIZED: "localized in the saved map",
    State.OUTSIDE: "outside the map",
}


class MappingNode(BaseNode):
    """Converts, calls `Mapper.process` and publishes. Odometry never waits for it."""

    def __init__(self) -> None:
        super().__init__("radar_mapping")
        config, self._own = configured(self, MapConfig)
        self._path = Path(self._own.map_path).expanduser() if self._own.map_path else None
        saved = read_map(self._path) if self._path and self._path.exists() else None
        self._mapper = Mapper(config, saved)
        self._written = len(self._mapper.map)
        warm_up(config)

        self._frames, self._pairs = StaticFrames(), ScanPairs()
        self._odom_frame = self._base_frame = self._fault = self._said = ""
        self._stamp_ns = self._scans = self._failures = 0
        self._tf = self.create_publisher(TFMessage, "/tf", 100)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        displays = MapDisplays(self, self._own.map_frame)
        self.create_subscription(TFMessage, "/tf_static", self._frames.add_message, LATCHED)
        self.create_subscription(Odometry, "odom", self._on_odometry, _ODOMETRY_DEPTH)
        self.create_subscription(
            TimeReference, "radar/sweep_time", self._on_sweep_time, _ODOMETRY_DEPTH
        )
        self._input = ScanInput(self, config.hints, self._step)
        self.create_service(Trigger, "~/save_map", self._on_save)
        every(self, _REPORT_PERIOD, self._report)
        every(self, _DISPLAY_PERIOD, lambda: displays.publish(self._mapper.map, self._stamp_ns))
        start = f"{self._written} keyframes from {self._path}" if saved else "a new map"
        self.get_logger().info(f"ready: {start}")

    def work(self, spin: Spin) -> None:
        """React until stopped, and then save what is new."""
        try:
            spin_forever(self, spin)
        finally:
            self._mapper.finish()
            if self._path and len(self._mapper.map) > self._written:
                self.get_logger().info(self._save())

    def _on_odometry(self, message: Odometry) -> None:
        self._odom_frame, self._base_frame = message.header.frame_id, message.child_frame_id
        pose, covariance = message.pose.pose, np.reshape(message.pose.covariance, (6, 6))
        try:
            T_odom_base = planar(transform_from(pose.position, pose.orientation))
            if not np.isfinite(covariance := covariance[PLANAR_AXES]).all():
                raise InputError("its covariance is not finite")
        except InputError as error:
            self.get_logger().warning(f"dropped an odom message: {error}", throttle_duration_sec=5)
            return
        self._pairs.readings.append(Reading(header_stamp(message), T_odom_base, covariance))
        self._step()

    def _on_sweep_time(self, message: TimeReference) -> None:
        scan_ns = message.time_ref.sec * 10**9 + message.time_ref.nanosec
        self._pairs.sweep_times.append((header_stamp(message), scan_ns))
        self._step()

    def _step(self) -> None:
        if self._input.has_sweep:
            self._pairs.scans.extend(scan for scan, _ in self._input.take())
        for scan, base in self._pairs.ready():
            try:
                mount = mount_between(self._frames, self._base_frame, self._input.frame)
            except InputError as error:
                self._fault = str(error)
                continue
            self._fault, self._stamp_ns = "", base.stamp_ns
            radar = mount.radar_pose(base.T_odom_radar, base.pose_covariance)
            try:
                self._mapper.process(scan and mount.upright(scan), Reading(base.stamp_ns, *radar))
            except Exception:  # On a vehicle, a bug that one scan meets must not cost the map.
                self._failures += 1
                self.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)
            self._scans += scan is not None
            if (T_map_odom := self._mapper.T_map_odom) is not None:
                link = (base.stamp_ns, self._own.map_frame, self._odom_frame)
                self._tf.publish(build.transforms(*link, spatial(T_map_odom)))

    def _save(self) -> str:
        if not self._path:
            raise InputError("map_path is empty; start the node with the path of the map's file")
        save_with_exports(self._path, self._mapper.map)
        self._written = len(self._mapper.map)
        return f"saved {self._written} keyframes to {self._path}"

    def _on_save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            response.success, response.message = True, self._save()
        except InputError as error:
            response.success, response.message = False, str(error)
        return response

    def _odometry_fault(self) -> str:
        if not self.count_publishers(topic := self.resolve_topic_name("odom")):
            return f"no odometry: nothing publishes {topic}; start odometry_node, or remap odom"
        if self._pairs.unpaired > _MOST_UNPAIRED:
            return f"no scan has the stamp of a message on {topic}; use this radar's odometry"
        return self._fault

    def _report(self) -> None:
        self._step()
        state, map_ = self._mapper.state, self._mapper.map
        fault = self._input.fault() or self._odometry_fault()
        level = DiagnosticStatus.WARN
        if state in (State.MAPPING, State.LOCALIZED):
            level = DiagnosticStatus.OK
        values = {
            "status": state,
            "keyframes": len(map_),
            "loops": len(map_.closures),
            "scans": self._scans,
            "dropped": self._input.dropped,
            "failed": self._failures,
        }
        text, level = fault or _MEANINGS[state], DiagnosticStatus.ERROR if fault else level
        if text != self._said:
            self._said = text
            self.get_logger().info(text)
        self._diagnostics.publish(
            report_of(self, "mapping", level, text, self._input.frame, values)
        )


def main() -> None:
    """The executable."""
    run_node(MappingNode, MappingNode.work)


if __name__ == "__main__":
    main()
