"""Front end `radon`: R³O's registration of whole images, without keypoints.

Start at `front_end.py`, which calls the other modules in this order:

    echoes.py        keeps each ray's strongest bins, and draws them as a Cartesian image
    sampling.py      or samples them, as the paper does
    fourier.py       transforms the image
    slices.py        takes Radon slices of the image's magnitude spectrum
    correlation.py   finds the rotation between slices, and the translation between images
    robust.py        averages the slices' rotations

docs/methods/r3o.md cites the paper, whose sections and equations the docstrings name.
"""

from radar_odometry.core.image_match import ImageMatch
from radar_odometry.core.protocols import FrontEndPart
from radar_odometry.frontends.radon.config import RadonConfig
from radar_odometry.frontends.radon.front_end import Radon

PART = FrontEndPart(ImageMatch, Radon, {"radon": RadonConfig})
