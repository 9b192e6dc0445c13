"""All that another package needs to add a front end or a back end. See docs/extending.md.

These names are public, and keep working in later releases.
"""

from radar_odometry.backends.pairwise.back_end import pairwise_back_end
from radar_odometry.backends.pairwise.match_fit import Motion, mismatches
from radar_odometry.core.geometry import between, exp, log
from radar_odometry.core.matches import Matches, Points
from radar_odometry.core.motion import Fit, Frame, Guess, MotionConfig, Prediction
from radar_odometry.core.protocols import BackEnd, BackEndPart, FrontEnd, FrontEndPart
from radar_odometry.core.settings import Section, setting
from radar_odometry.estimate import Keypoints
from radar_odometry.preprocessing.distortion import undistorted

__all__ = [
    "BackEnd",
    "BackEndPart",
    "Fit",
    "Frame",
    "FrontEnd",
    "FrontEndPart",
    "Guess",
    "Keypoints",
    "Matches",
    "Motion",
    "MotionConfig",
    "Points",
    "Prediction",
    "Section",
    "between",
    "exp",
    "log",
    "mismatches",
    "pairwise_back_end",
    "setting",
    "undistorted",
]
