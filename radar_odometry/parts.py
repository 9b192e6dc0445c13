"""Builds the front end and the back end that a configuration names."""

from radar_odometry.backends import gnc_acote, mc_ransac, ransac
from radar_odometry.backends.pairwise import Pairwise
from radar_odometry.config import Config
from radar_odometry.frontends.cen_orb import CenOrb
from radar_odometry.motion import BackEnd, FrontEnd


def new_front_end(config: Config) -> FrontEnd:
    """The front end that `config.front_end` names."""
    return CenOrb(config.cen_orb)


def new_back_end(config: Config, front_end: FrontEnd) -> BackEnd:
    """The back end that `config.back_end` names, with no scans in it."""
    match, motion = front_end.match, config.motion
    if config.back_end == "gnc_acote":
        return Pairwise(match, gnc_acote.estimate_motion, config.gnc_acote, motion)
    solver = {"ransac": ransac, "mc_ransac": mc_ransac}[config.back_end]
    return Pairwise(match, solver.estimate_motion, config.ransac, motion)
