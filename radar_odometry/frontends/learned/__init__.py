"""Front end `learned`: the keypoint network of Under the Radar and HERO.

Method `hero` pairs it with back end `sliding_window`, and `under_the_radar` with `weighted_svd`.
Start at `front_end.py`, which calls the other modules in this order:

    view.py            draws the scan as a Cartesian image, and masks its empty cells
    network.py         turns the image into detector logits, weights and descriptors
    features.py        takes one keypoint from each cell, and matches and weighs the keypoints
    descriptors.py     compares descriptors; window_search.py and dense_search.py do so on a CPU

`layers.py` has the network's parts. `weights.py` reads and writes its file, and `authors.py` reads
the checkpoints of HERO's authors. `heading.py` finds the turn after a gap. Only `config.py` and
`heading.py` can be imported without torch.
docs/methods/learned.md cites the papers, whose sections and equations the docstrings name.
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
