"""`guard_node`: passes `cmd_vel_nav` on to `cmd_vel` only while the pose in the map is fresh.

Nav2 judges a transform's age by the newest one from `odom` to the base. If that stops too, it
drives on with a frozen pose. And its recoveries move the vehicle without any pose in the map.
"""

from copy import copy
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped, Twist
from rclpy.publisher import Publisher

from radar_odometry.config.node_settings import GuardConfig
from radar_odometry.ros.commands import follow_commands
from radar_odometry.ros.parameters import declare_settings
from radar_odometry.ros.runtime import BaseNode, Spin, create_wall_timer, run_node, spin_forever

_WATCH_PERIOD = 0.05  # seconds


class GuardNode(BaseNode):
    """The mapping node sends no pose without scans, without odometry, or while it is lost."""

    def __init__(self) -> None:
        super().__init__("radar_guard")
        _, self._settings = declare_settings(self, GuardConfig)
        self._pose_ns: int | None = None
        self._last_command: Any = None
        self._is_open = False
        self._publisher: Publisher | None = None
        self.create_subscription(PoseWithCovarianceStamped, "radar_mapping/pose", self._on_pose, 1)
        follow_commands(self, "cmd_vel_nav", self._on_command)
        create_wall_timer(self, _WATCH_PERIOD, self._watch)
        self.get_logger().info("ready: no command passes until there is a pose in the map")

    def stop_vehicle(self) -> None:
        """Send a standstill, in the type of the commands so far."""
        if self._publisher is None:
            return
        command = Twist()
        if not isinstance(self._last_command, Twist):
            command = copy(self._last_command)
            command.header.stamp = self.get_clock().now().to_msg()
            command.twist = Twist()
        self._publisher.publish(command)

    def _on_pose(self, _: PoseWithCovarianceStamped) -> None:
        self._pose_ns = self.get_clock().now().nanoseconds
        self._watch()

    def _on_command(self, message: Any) -> None:
        self._publisher = self._publisher or self.create_publisher(type(message), "cmd_vel", 10)
        self._last_command = message
        if self._is_open:
            self._publisher.publish(message)
        else:
            self.stop_vehicle()

    def _watch(self) -> None:
        timeout = self._settings.pose_timeout
        now_ns = self.get_clock().now().nanoseconds
        is_fresh = self._pose_ns is not None and abs(now_ns - self._pose_ns) < timeout * 1e9
        if is_fresh and not self._is_open:
            self.get_logger().info("the pose in the map is known: commands pass")
        elif self._is_open and not is_fresh:
            self.stop_vehicle()
            self.get_logger().warning(f"no pose in the map for {timeout:g} s: stopped the vehicle")
        self._is_open = is_fresh


def _guard(node: GuardNode, spin: Spin) -> None:
    try:
        spin_forever(node, spin)
    finally:  # Nav2's own last command, a standstill, would find no way through.
        node.stop_vehicle()


def main() -> None:
    """The executable."""
    run_node(GuardNode, _guard)


if __name__ == "__main__":
    main()
