"""`make demo`: the real player and odometry nodes on a simulated drive, scored and drawn."""

import signal
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import PointCloud2

from radar_odometry.cli.options import unused_folder
from radar_odometry.cli.terminal import remark, with_progress
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import transform
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.evaluation.picture import aligned_truth, draw_run
from radar_odometry.evaluation.radar_map import RadarMap
from radar_odometry.evaluation.score import score, summary
from radar_odometry.io.formats.trajectory_files import write_tum
from radar_odometry.io.frames import planar, transform_from
from radar_odometry.io.navtech.driver import header_stamp
from radar_odometry.ros.demo_drive import DEMO
from radar_odometry.simulation import Drive
from tools.processes import NodeProcess, use_private_domain


class Listener(Node):
    """Collects what the odometry node publishes: poses, and the points for the picture."""

    def __init__(self) -> None:
        super().__init__("demo_listener")
        self.poses: dict[int, Floats] = {}
        self.points: dict[int, Floats] = {}
        self.create_subscription(Odometry, "odom", self._on_odometry, 100)
        self.create_subscription(PointCloud2, "radar_odometry/points", self._on_points, 100)

    def arrivals(self, odometry: NodeProcess, player: NodeProcess) -> Iterator[None]:
        """Yields once for each pose, until the player has finished."""
        counted, is_last_turn = 0, False
        while True:
            heard = len(self.poses) + len(self.points)
            rclpy.spin_once(self, timeout_sec=0.5)
            yield from [None] * (len(self.poses) - counted)
            counted = len(self.poses)
            for node in (odometry, player):
                if node.has_failed:
                    sys.exit(f"{node.output}error: a node of the demo has failed")
            if is_last_turn and heard == len(self.poses) + len(self.points):
                return
            is_last_turn = player.process.poll() is not None

    def _on_odometry(self, message: Odometry) -> None:
        pose = message.pose.pose
        self.poses[header_stamp(message)] = planar(transform_from(pose.position, pose.orientation))

    def _on_points(self, cloud: PointCloud2) -> None:
        self.points[header_stamp(cloud)] = np.frombuffer(cloud.data, "<f4").reshape(-1, 4)[:, :2]


def main(method: str) -> None:
    """Play the drive as fast as the node goes, then print the drift and save the picture."""
    use_private_domain()
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    listener, truth = Listener(), Drive(DEMO).truth
    remark(f"Starting player_node and odometry_node ({method}); the first start compiles code")
    with (
        NodeProcess("odometry_node", {"method": method}) as odometry,
        NodeProcess("player_node", {"input": "demo", "rate": 0}) as player,
    ):
        for _ in with_progress(listener.arrivals(odometry, player), len(truth), "scans"):
            pass

    estimate = Trajectory(np.array(list(listener.poses)), np.array(list(listener.poses.values())))
    radar_map = RadarMap()
    for stamp_ns in listener.points.keys() & listener.poses.keys():
        radar_map.add(transform(listener.poses[stamp_ns], listener.points[stamp_ns]))
    folder = unused_folder(Path("runs") / "demo")
    write_tum(folder / "trajectory.tum", estimate)
    heading = f"{method}: {len(estimate)} scans over {DEMO.length:.0f} m of simulated {DEMO.scene}"
    result = f"{heading}\n{summary(score(estimate, truth).figures)}"
    picture = folder / "trajectory.png"
    draw_run(picture, result, radar_map, {method: estimate}, aligned_truth(estimate, truth))
    print(f"{result}\npicture: {picture}")


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the nodes end too.
    try:
        main(sys.argv[1] if len(sys.argv) > 1 else "hero")
    except KeyboardInterrupt:
        sys.exit(130)
