"""Front end `radon`: rotation from Radon slices of the spectrum, translation from its phase."""

from radar_odometry.frontends.radon.config import RadonConfig
from radar_odometry.frontends.radon.front_end import Radon

__all__ = ["Radon", "RadonConfig"]
