"""Tells a stray old scan from a recording that has started over."""

from radar_odometry.scan import Scan

_SHORTEST_RESTART_NS = 10**9


class StampOrder:
    """One old scan is a stray. Old scans that carry on from each other are a restart."""

    def __init__(self) -> None:
        self.rejected = 0
        self.reset()

    def reset(self) -> None:
        """Accept any stamp next."""
        self._latest_ns: int | None = None
        self._suspect: Scan | None = None

    def admit(self, scan: Scan) -> tuple[list[Scan], bool]:
        """The scans to process now, and whether time has started over before them."""
        suspect, self._suspect = self._suspect, None
        if self._latest_ns is None or scan.stamp_ns > self._latest_ns:
            self._latest_ns = scan.stamp_ns
            return [scan], False
        if suspect and suspect.stamp_ns < scan.stamp_ns < self._latest_ns:
            self._latest_ns = scan.stamp_ns
            self.rejected -= 1
            return [suspect, scan], True
        self.rejected += 1
        if self._latest_ns - scan.stamp_ns > _SHORTEST_RESTART_NS:
            self._suspect = scan
        return [], False
