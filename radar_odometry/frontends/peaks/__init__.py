"""Front end `peaks`: the strongest local maxima of each ray, as a cloud of weighted points."""

from radar_odometry.core.cloud import Alignments
from radar_odometry.core.protocols import FrontEndPart
from radar_odometry.frontends.peaks.front_end import Peaks, PeaksConfig

PART = FrontEndPart(Alignments, Peaks, {"peaks": PeaksConfig}, follows_scale=True)
