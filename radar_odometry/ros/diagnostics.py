"""The node's health on `/diagnostics`, and in its log whenever a new problem appears."""

import math
import re
import time
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from radar_odometry.core.health import COASTING_CAUSES, STAMP_FAULTS, poor_tracking
from radar_odometry.estimate import Estimate, Flag, Status
from radar_odometry.ros.messages import build
from radar_odometry.ros.status_display import StatusDisplay

# Seconds over which rate and latency are taken, and for which a loss stays a warning: five reports.
_WINDOW = 5.0
_PERIOD = 0.95  # seconds; with the node's timer it gives the usual report a second
_REPEAT = 10.0  # seconds before a problem is logged again with new figures
_JUDGED_SCANS = 40  # ten seconds, over which the share of coasting is judged
_NO_CLOCK = "use_sim_time is set, but no /clock has come; play with --clock, or unset it"


class _Timing(NamedTuple):
    published_at: float
    latency: float
    overhead: float


class Diagnostics:
    """Keeps statistics of the recent estimates, and publishes them with the node's faults."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._display = StatusDisplay(node, row=2)
        self._recent: deque[_Timing] = deque(maxlen=1000)
        self._losses: dict[str, tuple[int, float]] = {}
        self._logged: dict[str, tuple[str, float]] = {}
        """For each kind of problem that lasts, its last wording in the log, and when that was."""
        self._published: tuple[bytes, str, set[str]] | None = None
        self._published_at = 0.0
        self._first_report_at = math.inf
        self._recent_flags: deque[frozenset[Flag]] = deque(maxlen=_JUDGED_SCANS)
        self._flag_counts: Counter[Flag] = Counter()
        self.scans = 0
        self.latest: Estimate | None = None

    def add(self, estimate: Estimate, latency: float, method_seconds: float) -> None:
        """Record an estimate, published `latency` seconds after its scan had arrived."""
        self._recent.append(_Timing(time.monotonic(), latency, latency - method_seconds))
        self._recent_flags.append(estimate.flags)
        self._flag_counts.update(estimate.flags)
        self.scans += 1
        self.latest = estimate

    def forget_estimates(self) -> None:
        """Forget the status and flags from before a reset. The counts carry on."""
        self._recent_flags.clear()
        self.latest = None

    def report(
        self,
        errors: Sequence[str],
        warnings: Sequence[str],
        losses: Mapping[str, tuple[int, str]],
        values: Mapping[str, object],
        patience: float,
        display_frame: str,
    ) -> None:
        """Log the problems that are new. Publish once a second, and at once on a change.

        Args:
            errors: What keeps the node from working. Empty strings are ignored.
            warnings: What degrades its work. Empty strings are ignored.
            losses: By name, a running count and the warning to give when it has just risen.
            values: Further keys and values. `frame` must be among them.
            patience: The seconds for which the last estimate's status stands.
            display_frame: Where RViz shows the status.
        """
        clock = self._node.get_clock()
        now_ns = clock.now().nanoseconds
        now = time.monotonic()
        is_current = self._recent and now - self._recent[-1].published_at < patience
        status = self.latest.status if self.latest and is_current else "waiting"
        losses = {**losses, **{f: (self._flag_counts[f], text) for f, text in STAMP_FAULTS.items()}}
        errors = [text for text in errors if text]
        warnings = [text for text in (*warnings, *self._update_losses(losses)) if text]
        self._first_report_at = min(self._first_report_at, now)
        # A player starts its clock only once it has found this node.
        if clock.ros_time_is_active and not now_ns and now - self._first_report_at > _WINDOW:
            warnings.append(_NO_CLOCK)
        if self.latest and status is Status.COASTING:
            (cause,) = COASTING_CAUSES.keys() & self.latest.flags
            warnings.append(f"coasting: {COASTING_CAUSES[cause]}")
        if self.latest and is_current:
            warnings += self.latest.warnings.values()
        self._log_new([*errors, *warnings])
        # Its counts change with every scan, so it is kept out of the log.
        if poor := poor_tracking(self._recent_flags):
            warnings.append(f"tracking is poor: {poor}")

        level = DiagnosticStatus.WARN if warnings else DiagnosticStatus.OK
        level = DiagnosticStatus.ERROR if errors else level
        state = (level, status, set(self._logged))
        if state == self._published and now - self._published_at < _PERIOD:
            return
        self._published = state
        self._published_at = now
        counts = {name: count for name, (count, _) in losses.items()}
        values = {"status": status, **self._measurements(), **counts, **values}
        text = "; ".join([*errors, *warnings]) or str(status)
        frame = str(values["frame"])
        self._publisher.publish(
            diagnostic_message(self._node, "odometry", level, text, frame, values)
        )
        if self.latest and is_current and level == DiagnosticStatus.OK:
            text += f", {math.hypot(*self.latest.twist[:2]):.1f} m/s"
        self._display.publish(display_frame, level, text)

    def _measurements(self) -> dict[str, object]:
        recent = [t for t in self._recent if time.monotonic() - t.published_at < _WINDOW]
        span = recent[-1].published_at - recent[0].published_at if recent else 0.0
        masks = (
            (self.latest.keypoints.inliers, self.latest.rotations.inliers) if self.latest else ()
        )
        return {
            "rate_hz": f"{(len(recent) - 1) / span if span else 0.0:.2f}",
            "latency_ms": f"{1e3 * max((t.latency for t in recent), default=0.0):.1f}",
            "overhead_ms": f"{1e3 * sum(t.overhead for t in recent) / max(len(recent), 1):.1f}",
            "keypoints": sum(len(mask) for mask in masks),
            "inliers": sum(int(mask.sum()) for mask in masks),
            "scans": self.scans,
        }

    def _update_losses(self, losses: Mapping[str, tuple[int, str]]) -> list[str]:
        """Note which counts have risen, and return the warnings of those that rose lately."""
        now = time.monotonic()
        for name, (count, _) in losses.items():
            if count > self._losses.get(name, (0, 0.0))[0]:
                self._losses[name] = (count, now)
        return [losses[name][1] for name, (_, at) in self._losses.items() if now - at < _WINDOW]

    def _log_new(self, problems: list[str]) -> None:
        """Log each problem as it appears, and now and then again if its figures have changed."""
        now = time.monotonic()
        logged = {}
        for problem in problems:
            kind = re.sub(r"-?[\d.]+", "", problem)
            logged[kind] = self._logged.get(kind, ("", -math.inf))
            last_text, logged_at = logged[kind]
            if problem != last_text and now - logged_at > _REPEAT:
                self._node.get_logger().warning(problem)
                logged[kind] = (problem, now)
        self._logged = logged


def diagnostic_message(
    node: Node, job: str, level: bytes, text: str, frame: str, values: Mapping[str, object]
) -> DiagnosticArray:
    """One status, named after the node and its job, for the radar in `frame`."""
    status = DiagnosticStatus(
        level=level,
        name=f"{node.get_fully_qualified_name().lstrip('/')}: {job}",
        message=text,
        hardware_id=frame,
        values=[KeyValue(key=str(key), value=str(value)) for key, value in values.items()],
    )
    header = build.header(node.get_clock().now().nanoseconds, "")
    return DiagnosticArray(header=header, status=[status])
