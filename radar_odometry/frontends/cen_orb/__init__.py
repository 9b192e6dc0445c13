"""Front end `cen_orb`: Cen keypoints, matched by their ORB descriptors."""

from radar_odometry.core.matches import Matches
from radar_odometry.core.protocols import FrontEndPart
from radar_odometry.frontends.cen_orb.config import CenOrbConfig
from radar_odometry.frontends.cen_orb.front_end import CenOrb

PART = FrontEndPart(Matches, CenOrb, {"cen_orb": CenOrbConfig})
