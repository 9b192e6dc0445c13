"""Front end `radon`: rotation from Radon slices of the spectrum, translation from its phase."""

from radar_odometry.core.image_match import ImageMatch
from radar_odometry.core.protocols import FrontEndPart
from radar_odometry.frontends.radon.config import RadonConfig
from radar_odometry.frontends.radon.front_end import Radon

PART = FrontEndPart(ImageMatch, Radon, {"radon": RadonConfig})
