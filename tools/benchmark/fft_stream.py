"""Whether the node holds the driver's FFT stream: one message a ray, 1600 a second, through DDS."""

import gc
import os
import time
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import rclpy
from nav_msgs.msg import Odometry as OdometryMessage
from navtech_test_msgs.msg import Ray
from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import serialize_message
from rclpy.signals import SignalHandlerOptions

from radar_odometry import Odometry, Scan
from radar_odometry.config import DEFAULT_METHOD
from radar_odometry.io.input_settings import SourceConfig
from radar_odometry.io.navtech.polar_image import oxford_image, sweep_from_image
from radar_odometry.io.navtech.sweep import scan_from
from radar_odometry.ros.messages import byte_field
from radar_odometry.simulation import Drive, DriveConfig
from tools.benchmark.load import busy_cores
from tools.benchmark.report import table
from tools.processes import NodeProcess, use_private_domain

_RATE = 1600
_RAYS = 400
_DRIVER_DEPTH = 400


def section() -> str:
    """Measure the fastest and the slowest method, and describe the result."""
    runs = {
        f"`{method}`{', busy' if is_busy else ''}": measure(method, is_busy=is_busy)
        for method in (DEFAULT_METHOD, "hero")
        for is_busy in (False, True)
    }
    names = next(iter(runs.values()))
    rows = [[n.replace("_", " "), *(f"{run[n]:.4g}" for run in runs.values())] for n in names]
    return f"""\
## The driver's FFT stream

**Simulated** rays go to a real node through DDS, one message each, at the radar's 1600 a second.
The latency runs from the ray that ends a turn to that turn's odometry. A lost ray would make the
poses differ from an offline run's. The busy runs have the load of the section above.

{table(["Figure", *runs], rows)}"""


def measure(
    method: str = DEFAULT_METHOD, sweeps: int = 80, is_busy: bool = False
) -> dict[str, float]:
    """Stream a simulated drive to a real node at the radar's pace.

    A lost ray would change the poses, so `pose_difference_m`, from an offline run, shows any.
    Latency runs from sending the ray that ends a turn to hearing that turn's odometry.
    """
    drive = Drive(DriveConfig(length=5.0 * sweeps))
    scans = [drive.scan(index) for index in range(sweeps + 1)]
    stream = [message for scan in scans for message in _rays(scan)][: sweeps * _RAYS + 1]

    gc.freeze()  # This process's own garbage collections would count as the node's latency.
    use_private_domain()
    context = rclpy.Context()
    rclpy.init(context=context, signal_handler_options=SignalHandlerOptions.NO)
    driver = rclpy.create_node("driver", context=context)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(driver)
    heard: list[tuple[float, OdometryMessage]] = []
    driver.create_subscription(
        OdometryMessage, "odom", lambda message: heard.append((time.monotonic(), message)), 100
    )
    publisher = driver.create_publisher(Ray, "radar/scan", _DRIVER_DEPTH)

    with NodeProcess("odometry_node", {"method": method, "sensor": "oxford"}) as node:
        _wait(executor, publisher.get_subscription_count, 180.0)
        _wait(executor, lambda: False, 1.0)
        with busy_cores() if is_busy else nullcontext():
            start, cpu_start, sent_at = time.monotonic(), _cpu_seconds(node), []
            for index, message in enumerate(stream):
                while (early := start + index / _RATE - time.monotonic()) > 0:
                    executor.spin_once(early)
                publisher.publish(message)
                sent_at.append(time.monotonic())
            seconds, cpu = time.monotonic() - start, _cpu_seconds(node) - cpu_start
        _wait(executor, lambda: len(heard) == sweeps, 5.0)
        if not heard:
            raise RuntimeError(f"the node published no odometry:\n{node.output}")
    driver.destroy_node()  # Else the next node that is measured would find this publisher.
    rclpy.shutdown(context=context)

    stamps = [
        message.header.stamp.sec + message.header.stamp.nanosec * 1e-9 for _, message in heard
    ]
    turns = np.abs(drive.truth.stamps_ns[:, None] * 1e-9 - stamps).argmin(axis=0)
    latencies = [at - sent_at[(k + 1) * _RAYS] for (at, _), k in zip(heard, turns, strict=True)]
    positions = [[m.pose.pose.position.x, m.pose.pose.position.y] for _, m in heard]
    differences = _offline_positions(method, scans)[turns] - positions
    return {
        "messages_per_s": len(stream) / seconds,
        "sweeps_sent": sweeps,
        "sweeps_answered": len(heard),
        "pose_difference_m": float(np.abs(differences).max()),
        "median_latency_ms": 1e3 * float(np.median(latencies)),
        "worst_latency_ms": 1e3 * max(latencies),
        "node_cpu_percent": 100 * cpu / seconds,
    }


def _rays(scan: Scan) -> list[bytes]:
    """Serialised beforehand, so that the sender takes little of the machine."""
    sweep = sweep_from_image(oxford_image(scan, time_unit_ns=1), 0, "last")
    rows = zip(sweep.counts.tolist(), sweep.ray_stamps.tolist(), sweep.power, strict=True)
    return [
        serialize_message(
            Ray(
                azimuth=count,
                ntp_seconds=t // 10**9,
                ntp_split_seconds=t % 10**9,
                data=byte_field(power),
            )
        )
        for count, t, power in rows
    ]


def _offline_positions(method: str, scans: list[Scan]) -> np.ndarray:
    odometry, positions = Odometry.from_method(method), []
    for scan in scans:
        sweep = sweep_from_image(oxford_image(scan, time_unit_ns=1), 0, "last")
        estimate = odometry.process(scan_from(sweep, scan.sensor, SourceConfig()))
        positions.append(estimate.T_odom_radar[:2, 2])
    return np.array(positions)


def _wait(
    executor: SingleThreadedExecutor, condition: Callable[[], object], seconds: float
) -> None:
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        executor.spin_once(0.05)


def _cpu_seconds(node: NodeProcess) -> float:
    fields = Path(f"/proc/{node.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


if __name__ == "__main__":
    print(section())
