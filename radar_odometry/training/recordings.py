"""From the paths that a user gives to the recordings for training and for validation."""

from collections.abc import Sequence
from pathlib import Path
from typing import IO

from radar_odometry.config import Config
from radar_odometry.errors import InputError
from radar_odometry.io.recognition import find_recordings, open_recording
from radar_odometry.preprocessing.distortion import without_disabled_effects
from radar_odometry.training.config import TrainConfig
from radar_odometry.training.sampling import Recording
from radar_odometry.training.spool import Spool
from radar_odometry.training.teacher import Teacher

_VIEW_REACH = 0.85  # of the image's side: the farthest corner of any crop
_HELD_OUT_SHARE = 0.1  # the customary tenth


def needs_truth(config: Config) -> bool:
    """Whether the method trains on ground truth. For HERO, no truth file is ever opened."""
    return config.method.startswith("under_the_radar")


def has_teacher(config: Config, train: TrainConfig) -> bool:
    """Whether the poses come from another method's odometry."""
    return train.teacher != "none" and not needs_truth(config)


def read_recordings(
    paths: Sequence[Path], config: Config, train: TrainConfig, spool: IO[bytes]
) -> list[Recording]:
    """Read every recording at or below `paths`, and store its scans in the file `spool`."""
    reach = _VIEW_REACH * config.learned.image_size * config.learned.resolution
    recordings = []
    for path in (found for given in paths for found in find_recordings(given)):
        sequence = open_recording(path, config.hints)
        corrected = (scan.with_true_azimuths() for scan in sequence)
        scans = (without_disabled_effects(scan, config.motion) for scan in corrected)
        if needs_truth(config):
            truth = sequence.truth
            if truth is None or len(truth) < 2:
                raise InputError(
                    f"{path} has no ground truth; train with --method hero, which needs none"
                )
            first, last = truth.stamps_ns[[0, -1]]
            covered = (scan for scan in scans if first <= scan.stamp_ns <= last)
            recordings.append(Recording(Spool(covered, spool, reach), truth))
        elif has_teacher(config, train):
            teacher = Teacher(train.teacher)
            spooled = Spool(teacher.follow(scans), spool, reach)
            recordings.append(Recording(spooled, teacher.trajectory(path)))
        else:
            recordings.append(Recording(Spool(scans, spool, reach)))
    return recordings


def split(recordings: Sequence[Recording], window: int) -> tuple[list[Recording], list[Recording]]:
    """Hold out the last tenth of each recording, and at least `window` scans.

    Returns:
        The parts to train on, and the parts to validate on.
    """
    training = []
    held_out = []
    for recording in recordings:
        cut = len(recording.scans) - max(window, int(_HELD_OUT_SHARE * len(recording.scans)))
        if cut < window:
            raise InputError(
                f"a recording of {len(recording.scans)} scans is too short to hold some out; "
                f"give at least {2 * window}, or give --validation"
            )
        training.append(Recording(recording.scans[:cut], recording.poses))
        held_out.append(Recording(recording.scans[cut:], recording.poses))
    return training, held_out
