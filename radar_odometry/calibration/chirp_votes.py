"""Whether the radar's chirps alternate, by the zigzag in scans that were taken at speed."""

from radar_odometry.calibration.findings import CHIRPS, Finding
from radar_odometry.io.navtech.chirps import CERTAIN_STRENGTH, alternation
from radar_odometry.scan import Scan

_LEAST_SPEED = 3.0  # m/s, at which the zigzag is 0.3 m deep: two echoes' widths
_STRIDE = 3  # scans from one that is measured to the next, so that they show different places
_MOST_VOTES = 20
_LEAST_VOTES = 5  # without a zigzag, to say that there is none
_LEAST_ZIGZAGS = 2


class ChirpVotes:
    """Counts the scans that zigzag."""

    def __init__(self) -> None:
        self.is_labelled = False
        """Whether the reader already gave some scan alternating chirps."""
        self._moving_scans = 0
        self._fast_votes = 0
        self._votes = 0
        self._zigzags = 0

    def add(self, scan: Scan, speed: float) -> None:
        """Take in the next scan, and the radar's speed in it, which is zero at rest."""
        self.is_labelled |= bool((scan.chirps < 0).any())
        is_fast = speed >= _LEAST_SPEED
        if not speed or (self._fast_votes if is_fast else self._votes) >= _MOST_VOTES:
            return
        self._moving_scans += 1
        if self._moving_scans % _STRIDE == 1:
            self._votes += 1
            self._fast_votes += is_fast
            self._zigzags += alternation(scan).strength >= CERTAIN_STRENGTH

    def finding(self) -> Finding:
        """The verdict on `source.chirps`."""
        evidence = f"neighbouring rays zigzag in {self._zigzags} of {self._votes} scans on the move"
        if self._zigzags >= _LEAST_ZIGZAGS:
            return Finding(CHIRPS, "alternating", evidence)
        if self.is_labelled:
            return Finding(CHIRPS, None, "the input's rays already have alternating chirps")
        if self._fast_votes >= _LEAST_VOTES and not self._zigzags:
            return Finding(CHIRPS, "same", evidence)
        remedy = f"drive past buildings or trees at over {_LEAST_SPEED:g} m/s for 10 s"
        return Finding(CHIRPS, None, f"chirps show only at speed; {remedy}")
