"""Builds the front end and the back end that a configuration names.

Those that need torch or GTSAM are imported only when chosen.
"""

from functools import partial
from importlib.util import find_spec

from radar_odometry.backends import gnc_acote, mc_ransac, ransac, weighted_svd
from radar_odometry.backends.consensus import Solver
from radar_odometry.backends.local_map import LocalMap
from radar_odometry.backends.pairwise import Pairwise
from radar_odometry.config import Config
from radar_odometry.errors import InputError
from radar_odometry.frontends.cen_orb import CenOrb
from radar_odometry.frontends.peaks import Peaks
from radar_odometry.frontends.radon import Radon
from radar_odometry.motion import BackEnd, FrontEnd


def new_front_end(config: Config) -> FrontEnd:
    """The front end that `config.front_end` names."""
    if config.front_end == "learned":
        require_torch()
        from radar_odometry.frontends.learned.front_end import Learned

        return Learned(config.learned)
    if config.front_end == "radon":
        return Radon(config.radon)
    if config.front_end == "peaks":
        return Peaks(config.peaks)
    return CenOrb(config.cen_orb)


def new_back_end(config: Config, front_end: FrontEnd) -> BackEnd:
    """The back end that `config.back_end` names, with no scans in it."""
    match, motion = front_end.match, config.motion
    if config.back_end == "local_map":
        return LocalMap(match, config.local_map, motion)
    if config.back_end == "sliding_window":
        from radar_odometry.backends.sliding_window import SlidingWindow

        return SlidingWindow(match, config.sliding_window, config.ransac, motion)
    if config.back_end == "orientation_graph":
        from radar_odometry.backends.orientation_graph import OrientationGraph

        return OrientationGraph(match, config.orientation_graph, motion)
    solvers: dict[str, Solver] = {
        "gnc_acote": partial(gnc_acote.estimate_motion, config=config.gnc_acote),
        "ransac": partial(ransac.estimate_motion, config=config.ransac),
        "mc_ransac": partial(mc_ransac.estimate_motion, config=config.ransac),
        "weighted_svd": partial(
            weighted_svd.estimate_motion, config=config.weighted_svd, sampling=config.ransac
        ),
    }
    return Pairwise(match, solvers[config.back_end], motion, rigid=config.back_end == "ransac")


def require_torch() -> None:
    """Say how to get torch if it is missing."""
    if find_spec("torch") is None:
        raise InputError(
            "the learned front end needs torch; run 'pip install torch', or choose a method "
            "that is not learned, such as orora"
        )
