"""The pose for the present, at a steady rate, from a thread of its own."""

import math
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import replace

from rclpy.node import Node

from radar_odometry.core.geometry import between, exp, log, se2, xy_yaw
from radar_odometry.estimate import Estimate, Status

_SETTLING = 0.25  # seconds in which a scan's correction is taken up to 1/e: about one sweep
_LONGEST_PAUSE = 1.0  # seconds, after which there is no motion left to continue smoothly


class PresentPose:
    """Publishes predictions, also while the node's own thread is matching a scan.

    Args:
        node: Gives the time.
        rate: In Hz.
        predict: Takes the node's time in nanoseconds. Returns None if there is nothing to publish.
        publish: Takes the estimate, which is stamped with that time.
    """

    def __init__(
        self,
        node: Node,
        rate: float,
        predict: Callable[[int], Estimate | None],
        publish: Callable[[Estimate], object],
    ) -> None:
        self._node = node
        self._period = 1 / rate
        self._predict = predict
        self._publish = publish
        self._last: Estimate | None = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """End the thread."""
        self._stop.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._stop.wait(self._period - time.monotonic() % self._period):
            try:
                self._tick()
            except Exception:  # A bug must cost one message, and not all later ones.
                self._node.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)

    def _tick(self) -> None:
        now_ns = self._node.get_clock().now().nanoseconds
        if self._last and now_ns == self._last.stamp_ns:
            return  # Simulated time stands still.
        estimate = self._predict(now_ns)
        if estimate is None:
            self._last = None
        else:
            self._last = continued(self._last, replace(estimate, stamp_ns=now_ns))
            self._publish(self._last)


def continued(last: Estimate | None, new: Estimate) -> Estimate:
    """`new`, with a pose that goes on from the last one and nears its own, as REP 105 asks."""
    seconds = (new.stamp_ns - last.stamp_ns) * 1e-9 if last else math.inf
    if last is None or not 0 < seconds < _LONGEST_PAUSE or new.status is Status.INITIALIZING:
        return new
    expected = last.T_odom_radar @ exp(seconds * (last.twist + new.twist) / 2)
    correction = log(between(expected, new.T_odom_radar))
    pose = expected @ exp(-math.expm1(-seconds / _SETTLING) * correction)
    return replace(new, T_odom_radar=se2(*xy_yaw(pose)))
