"""The mapping node's state on `/diagnostics`, in its log and in RViz."""

import time
from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node

from radar_odometry.mapping.mapper import KeyframeMapper, MapState
from radar_odometry.mapping.search import InitialPoseStatus
from radar_odometry.ros.diagnostics import diagnostic_message
from radar_odometry.ros.pose_output import PoseOutput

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


class MapDiagnostics:
    """The mapper's time is that of the estimates, so this adds the time since the last one."""

    def __init__(self, node: Node, mapper: KeyframeMapper, poses: PoseOutput) -> None:
        self._node = node
        self._mapper = mapper
        self._poses = poses
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._estimate_wall_time = time.monotonic()
        self._estimate_ros_time_ns = 0
        self._reported_state = mapper.state
        self._logged_text = ""
        self._logged_notes: set[str] = set()
        self._logged_initial_pose = InitialPoseStatus.NONE

    @property
    def has_state_changed(self) -> bool:
        """Whether the state is another than in the last report."""
        return self._state() is not self._reported_state

    def note_estimate(self) -> None:
        """Call this whenever the mapper has processed an estimate."""
        self._estimate_wall_time = time.monotonic()
        self._estimate_ros_time_ns = self._node.get_clock().now().nanoseconds
        status = self._mapper.initial_pose_status
        if status is not self._logged_initial_pose:
            self._logged_initial_pose = status
            is_warning = status in (InitialPoseStatus.REJECTED, InitialPoseStatus.UNUSED)
            self._log(_INITIAL_POSE_TEXTS[status], is_warning)

    def report(self, fault: str, frame: str, counts: Mapping[str, int]) -> None:
        """Publish the state, or the node's fault if there is one, for the radar in `frame`."""
        mapper = self._mapper
        state = self._state()
        self._reported_state = state
        if fault:
            level = DiagnosticStatus.ERROR
        elif state in (MapState.MAPPING, MapState.LOCALIZED):
            level = DiagnosticStatus.OK
        else:
            level = DiagnosticStatus.WARN
        values = {
            "status": state,
            "initial_pose": mapper.initial_pose_status,
            "keyframes": len(mapper.map),
            "loops": len(mapper.map.closures),
            **counts,
        }
        for note in set(mapper.notes) - self._logged_notes:
            self._logged_notes.add(note)
            self._log(note, is_warning=True)
        text = fault or (_STATE_TEXTS[state] if mapper.map else "waiting to start a new map")
        is_failing = bool(fault) or state is MapState.LOST
        if text != self._logged_text:
            self._logged_text = text
            self._log(text, is_warning=is_failing)
        message = diagnostic_message(self._node, "mapping", level, text, frame, values)
        self._publisher.publish(message)
        is_pose_known = mapper.pose is not None and not is_failing
        self._poses.show_status(level, text, is_pose_known)

    def _state(self) -> MapState:
        wall_seconds = time.monotonic() - self._estimate_wall_time
        ros_seconds = (self._node.get_clock().now().nanoseconds - self._estimate_ros_time_ns) * 1e-9
        # A slow /clock spaces the estimates out, and a fast one runs ahead of those in the queue.
        return self._mapper.state_after(min(wall_seconds, abs(ros_seconds)))

    def _log(self, text: str, is_warning: bool) -> None:
        # rclpy refuses to log at two severities from one line.
        if is_warning:
            self._node.get_logger().warning(text)
        else:
            self._node.get_logger().info(text)
