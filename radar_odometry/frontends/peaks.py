"""Front end `peaks`: the strongest local maxima of each ray, as a cloud of weighted points."""

from radar_odometry.core.arrays import Floats
from radar_odometry.core.cloud import Alignments, Cloud
from radar_odometry.core.geometry import ORIGIN
from radar_odometry.core.motion import Guess
from radar_odometry.core.protocols import FrontEndPart
from radar_odometry.preprocessing.distortion import undistorted
from radar_odometry.registration.peaks import PeaksConfig, find_peaks
from radar_odometry.registration.wide_search import likely_alignments
from radar_odometry.scan import Scan


class Peaks:
    """Describes a scan as a cloud, and aligns two clouds by correlation when the guess is poor."""

    def __init__(self, config: PeaksConfig) -> None:
        self._config = config

    def describe(self, scan: Scan, twist: Floats, T_odom_radar: Floats = ORIGIN) -> Cloud | None:
        """The scan's peaks as measured, or None if there are too few. The pose is not used."""
        return find_peaks(scan, twist, self._config)

    def match(self, earlier: Cloud, later: Cloud, guess: Guess) -> Alignments:
        """Search widely for the motion between two clouds, within the guess's reach."""
        target, source = (
            Cloud.at_rest(undistorted(cloud.points, guess.twist), cloud.weights, later.scale)
            for cloud in (earlier, later)
        )
        return Alignments(likely_alignments(target, source, guess))


PART = FrontEndPart(Alignments, Peaks, {"peaks": PeaksConfig}, follows_scale=True)
