"""`simulator_node`: `cmd_vel` in; the scans of a vehicle in the demo's town out."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image
from std_msgs.msg import String
from std_srvs.srv import SetBool
from tf2_msgs.msg import TFMessage

from radar_odometry.config.node_settings import SimulatorConfig
from radar_odometry.core.geometry import between, se2
from radar_odometry.io.frames import BASE_FRAME
from radar_odometry.ros.commands import follow_commands
from radar_odometry.ros.demo_drive import DEMO
from radar_odometry.ros.messages import build
from radar_odometry.ros.parameters import declare_settings
from radar_odometry.ros.runtime import LAST_ONLY, BaseNode, Spin, run_node
from radar_odometry.simulation.vehicle import TICKS_PER_SWEEP, Vehicle

_RADAR_FRAME = "radar"


class SimulatorNode(BaseNode):
    """The vehicle keeps to its last command for ever, as the least safe real one would."""

    def __init__(self) -> None:
        super().__init__("radar_simulator")
        _, self._settings = declare_settings(self, SimulatorConfig)
        self._vehicle = Vehicle(DEMO, time.time_ns())
        self._T_world_start = se2(*self._vehicle.pose)
        self._command = np.zeros(2)
        self._faults = {"cut_radar": False, "cover_radar": False}
        self._clock_publisher = self.create_publisher(Clock, "/clock", 10)
        self._scans = self.create_publisher(Image, "radar/scan", 10)
        self._truth = self.create_publisher(Odometry, "~/truth", 50)
        info = self.create_publisher(String, "radar/info", LAST_ONLY)
        info.publish(build.info(self._vehicle.sensor))
        mount = self.create_publisher(TFMessage, "/tf_static", LAST_ONLY)
        mount.publish(build.transforms(0, BASE_FRAME, _RADAR_FRAME, np.eye(4)))
        follow_commands(self, "cmd_vel", self._on_command)
        for fault in self._faults:
            self._offer(fault)
        self.get_logger().info("ready: at the start of the demo's drive")

    def drive(self, spin: Spin) -> None:
        """Run the vehicle and `/clock`, and send each sweep as it ends."""
        period = self._vehicle.tick_seconds / self._settings.rate
        due = time.monotonic()
        while True:
            for _ in range(TICKS_PER_SWEEP):
                # The time that rendering took is made up. On a busy machine, the clock slows.
                due = max(due + period, time.monotonic() - TICKS_PER_SWEEP * period)
                spin(0.0)
                while (seconds := due - time.monotonic()) > 0:
                    spin(seconds)
                self._tick()
            self._send_scan()

    def _tick(self) -> None:
        vehicle = self._vehicle
        vehicle.tick(self._command)
        self._clock_publisher.publish(Clock(clock=build.time(vehicle.stamp_ns)))
        T_start_base = between(self._T_world_start, se2(*vehicle.pose))
        twist = np.array([vehicle.velocity[0], 0.0, vehicle.velocity[1]])
        self._truth.publish(
            build.odometry(vehicle.stamp_ns, "map", BASE_FRAME, T_start_base, twist)
        )

    def _send_scan(self) -> None:
        if self._faults["cut_radar"]:
            return
        scan = self._vehicle.scan()
        if self._faults["cover_radar"]:
            scan = replace(scan, power=np.zeros_like(scan.power))
        self._scans.publish(build.scan(scan, _RADAR_FRAME))

    def _on_command(self, message: Any) -> None:
        twist = getattr(message, "twist", message)
        command = np.array([twist.linear.x, twist.angular.z])
        self._command = command if np.isfinite(command).all() else np.zeros(2)

    def _offer(self, fault: str) -> None:
        def switch(request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
            self._faults[fault] = request.data
            response.success = True
            return response

        self.create_service(SetBool, f"~/{fault}", switch)


def main() -> None:
    """The executable."""
    run_node(SimulatorNode, SimulatorNode.drive)


if __name__ == "__main__":
    main()
