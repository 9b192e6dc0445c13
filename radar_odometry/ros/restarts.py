"""Tells a stray old scan from a recording that has started over."""

from radar_odometry.scan import Scan

_MIN_RESTART_NS = 10**9  # four sweeps back; a scan that was merely reordered is less late


class Restarts:
    """Detects a restart: two scans in a row that are far too old, but in order with each other."""

    def __init__(self) -> None:
        self.rejected = 0
        """How many scans were dropped as out of order."""
        self._latest_ns = 0
        self._suspect: Scan | None = None

    def accept(self, scan: Scan) -> None:
        """Take note of a scan that the odometry has used."""
        self._latest_ns = scan.stamp_ns
        self._suspect = None

    def reject(self, scan: Scan) -> list[Scan]:
        """Take note of a scan that was out of order. Returns the scans to restart with, if any."""
        suspect = self._suspect
        if suspect and suspect.stamp_ns < scan.stamp_ns < self._latest_ns:
            self.rejected -= 1
            return [suspect, scan]
        self.rejected += 1
        self._suspect = scan if self._latest_ns - scan.stamp_ns > _MIN_RESTART_NS else None
        return []
