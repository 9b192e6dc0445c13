"""Scans from `radar/scan`, in whichever form the radar's driver or a player sends them."""

import time
from collections import deque
from collections.abc import Callable, Collection
from typing import Any

from rclpy.node import Node

from radar_odometry.errors import InputError
from radar_odometry.io.input_settings import InputSettings
from radar_odometry.io.navtech.decoder import Decoder
from radar_odometry.io.navtech.driver import SCAN_KINDS, Kind, kind_of, not_a_scan
from radar_odometry.io.navtech.sweep import Sweep
from radar_odometry.ros.follower import Follower
from radar_odometry.ros.runtime import ros_time_of_arrival
from radar_odometry.scan import Scan

# Deep enough that scans which come too fast are dropped, and counted, here and not in DDS.
_IMAGE_DEPTH = 32
_RAY_DEPTH = 4000
# More than one, so that a broken newest message does not displace a good one.
_WAITING_SWEEPS = 3
_SILENT_TURNS = 2.5  # without a message, after which that is a fault; one scan may be lost
_LONG_SILENCE = 2.0  # seconds instead, before the first scan and for a player that may be slowed
# Seconds for which rays gather: three at 1600 a second, and a tenth of a turn.
_SHORTEST_PAUSE = 0.002
_LONGEST_PAUSE = 0.025
_MAX_LOST_SHARE = 0.2  # of best-effort messages; the odometry bridges fewer, and counts them
_BEST_EFFORT_REMEDY = (
    "best effort loses large messages; make the publisher reliable, or enlarge its DDS buffers "
    "(docs/nodes.md, Best-effort publishers)"
)


class ScanInput:
    """Receives and decodes scans. It calls `on_change` whenever `take` may have a new one."""

    def __init__(self, node: Node, hints: InputSettings, on_change: Callable[[], None]) -> None:
        self._node = node
        self._decoder = Decoder(hints)
        self._waiting: deque[tuple[Sweep, int]] = deque()
        self._kind = Kind.IMAGE
        self._on_change = on_change
        self._started_at = time.monotonic()
        self._heard_at = self._started_at
        self.patience = _LONG_SILENCE
        """The seconds without a message that count as silence."""
        self._description_error = ""
        self._last_taken_ns = 0
        self._logged_notes: set[str] = set()
        self.dropped = 0
        self.malformed = 0
        self.malformed_cause = ""

        # Navtech's driver has its configuration beside its scans, and `fft/sweep` has it above.
        namespace = node.resolve_topic_name("radar/scan").rpartition("/")[0]
        topics = {node.resolve_topic_name("radar/info"), f"{namespace}/configuration_data"}
        if namespace.endswith("/fft"):
            topics.add(f"{namespace.removesuffix('/fft')}/configuration")
        self._descriptions = [
            Follower(node, topic, _description_depth, self._on_description, on_change, latched=True)
            for topic in topics
        ]
        self._scans = Follower(
            node, "radar/scan", self._accept_scan_type, self._on_scan_message, self._on_queue_empty
        )
        self._scans.match()  # A radar that is already running need not wait for the first poll.

    @property
    def frame(self) -> str:
        """The radar's TF frame."""
        return self._decoder.frame

    @property
    def lost_rays(self) -> int:
        """How many rays were missing from images without encoder counts."""
        return self._decoder.lost_rays.count

    @property
    def has_sweep(self) -> bool:
        """Whether a sweep is waiting to be taken."""
        return bool(self._waiting)

    @property
    def is_silent(self) -> bool:
        """Whether no message has come for longer than the radar's pace allows."""
        return time.monotonic() - self._heard_at > self.patience

    def note_answer(self) -> None:
        """Allow time after a slow scan for a player that has waited for its answer."""
        self._heard_at = max(self._heard_at, time.monotonic() - self.patience / 2)

    def drain(self) -> None:
        """Receive the messages that have arrived while the node was busy."""
        if self.is_silent:
            self._scans.drain()

    def reset(self) -> None:
        """Forget waiting scans. What is known of the sensor stays true."""
        self._decoder.forget_rays()
        self._waiting.clear()

    def take(self) -> list[tuple[Scan, int]]:
        """The newest usable scan, with the system time of its arrival in nanoseconds.

        A scan is dropped only in favour of one with a later stamp, so stamps that are out of order
        give more than one. Sweeps keep waiting while the sensor is unknown.
        """
        for follower in self._descriptions:
            follower.drain()
        taken: list[tuple[Scan, int]] = []
        while self._waiting and not self._missing_description():
            sweep, arrival_ns = self._waiting.popleft()
            try:
                scan = self._decoder.scan(sweep)
            except InputError as error:
                self._count_malformed(error)
                continue
            if taken and self._last_taken_ns < taken[-1][0].stamp_ns < scan.stamp_ns:
                taken.pop()
                self.dropped += 1
            taken.append((scan, arrival_ns))
        if taken:
            self._last_taken_ns = taken[-1][0].stamp_ns
            last = taken[-1][0]
            least = _LONG_SILENCE if self._node.get_clock().ros_time_is_active else 0.0
            self.patience = max(least, _SILENT_TURNS * (last.duration or last.sensor.sweep_period))
        self._log_new_notes()
        return taken

    def fault(self) -> str:
        """Why no scans, or too few, are coming through; empty if they are."""
        if self._scans.refusal:
            return self._scans.refusal
        faults = [self._missing_description()] if self._waiting else []
        return "; ".join(filter(None, [*faults, self._transport_fault()]))

    def _transport_fault(self) -> str:
        """Why messages do not reach the node; empty if they do."""
        scans = self._scans
        if scans.is_best_effort and scans.lost_share() > _MAX_LOST_SHARE:
            return f"scans are lost on {scans.topic}: {_BEST_EFFORT_REMEDY}"
        if not self.is_silent:
            return ""
        if not scans.has_publisher:
            advice = (
                " any more" if self._last_taken_ns else "; start the radar, or remap radar/scan"
            )
            return f"no scans: nothing publishes {scans.topic}{advice}"
        if len(scans.types) > 1:
            return (
                f"no scans: {scans.topic} has publishers of {' and '.join(scans.types)}, and the "
                "node listens to one type only; give the radar a topic of its own"
            )
        if scans.is_best_effort:  # A loss is reported only once a later message arrives.
            return (
                f"no scans arrive on {scans.topic}: if the radar sends any, {_BEST_EFFORT_REMEDY}"
            )
        return f"no scans: the radar is silent on {scans.topic}"

    def _log_new_notes(self) -> None:
        """Log each of the decoder's notes once, and the first loss of a best-effort message."""
        scans = self._scans
        if scans.is_best_effort and scans.lost_share():
            warning = f"a message was lost on {scans.topic}: {_BEST_EFFORT_REMEDY}"
            self._node.get_logger().warning(warning, once=True)
        for note in self._decoder.notes:
            if note not in self._logged_notes:
                self._logged_notes.add(note)
                self._node.get_logger().info(note)

    def _missing_description(self) -> str:
        """Why the sensor's settings are not known yet; empty if they are."""
        try:
            self._decoder.sensor()
        except InputError as error:
            refusals = (follower.refusal for follower in self._descriptions)
            cause = self._description_error or next(filter(None, refusals), "")
            return f"{cause or 'neither radar/info nor a configuration message has come'}: {error}"
        is_latched = any(follower.is_latched for follower in self._descriptions)
        pending = is_latched and not (self._decoder.is_described or self._description_error)
        is_starting = time.monotonic() - self._started_at < _LONG_SILENCE
        return "waiting for radar/info" if pending and is_starting else ""

    def _accept_scan_type(self, name: str, fields: Collection[str]) -> int:
        """Prepare for scans of this message type, and return the length of their queue."""
        if (kind := kind_of(fields)) not in SCAN_KINDS:
            raise not_a_scan(self._scans.topic, name)
        self._kind = kind
        self._started_at = time.monotonic()
        for follower in self._descriptions:  # So that no scan comes before we know to wait for one.
            follower.match()
        return _RAY_DEPTH if kind is Kind.RAY else _IMAGE_DEPTH

    def _on_description(self, message: Any, _: int) -> None:
        try:
            self._decoder.describe(kind_of(message.get_fields_and_field_types()), message)
            self._description_error = ""
        except InputError as error:
            self._description_error = str(error)
            self._count_malformed(error)

    def _on_scan_message(self, message: Any, arrival_ns: int) -> None:
        self._heard_at = time.monotonic()
        received_ns = ros_time_of_arrival(self._node, arrival_ns)
        try:
            sweep = self._decoder.sweep(self._kind, message, received_ns)
        except InputError as error:
            self._count_malformed(error)
            return
        if sweep:
            self._waiting.append((sweep, arrival_ns))
        if len(self._waiting) > _WAITING_SWEEPS:
            self._waiting.popleft()
            self.dropped += 1

    def _on_queue_empty(self) -> None:
        if self._kind is Kind.RAY and not self._waiting:
            # Waking the executor costs as much as twenty rays do, so let rays gather. The pauses
            # shorten towards the sweep's end, so that they add little to its latency.
            pause = self._decoder.seconds_left_in_turn / 2
            time.sleep(min(max(pause, _SHORTEST_PAUSE), _LONGEST_PAUSE))
        self._on_change()

    def _count_malformed(self, error: InputError) -> None:
        self.malformed += 1
        self.malformed_cause = str(error)


def _description_depth(name: str, fields: Collection[str]) -> int:
    if kind_of(fields) not in (Kind.TEXT, Kind.CONFIGURATION):
        raise InputError(f"radar/info carries {name}, not a String or the driver's configuration")
    return 5
