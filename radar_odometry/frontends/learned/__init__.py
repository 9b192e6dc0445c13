"""Front end `learned`: the keypoint network of Under the Radar and HERO.

Only `config` can be imported without torch.
"""

from importlib.util import find_spec

from radar_odometry.core.matches import Matches
from radar_odometry.core.protocols import FrontEnd, FrontEndPart
from radar_odometry.errors import InputError
from radar_odometry.frontends.learned.config import LearnedConfig


def require_torch() -> None:
    """Raise an `InputError` that says how to get torch, if it is missing."""
    if find_spec("torch") is None:
        raise InputError(
            "the learned front end needs torch; run 'pip install torch', or choose a method "
            "that is not learned, such as orora"
        )


def _build(config: LearnedConfig) -> FrontEnd:
    require_torch()
    from radar_odometry.frontends.learned.front_end import Learned  # Loads torch.

    return Learned(config)


PART = FrontEndPart(Matches, _build, {"learned": LearnedConfig})
