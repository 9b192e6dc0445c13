"""What goes wrong between the radar and the recording: lost rays and late stamps."""

import numpy as np

from radar_odometry.core.arrays import Floats, Ints

# All three are measured on two RADIATE drives.
_MOST_LOST_RAYS = 3
_STALL_SECONDS = (0.1, 1.4)
_CATCHING_UP = 0.9  # turns between two scans that waited in the queue: 0.225 s at 4 Hz


def recorded_rays(rays: int, mean_lost: float, rng: np.random.Generator) -> Ints:
    """Draw which rays a sweep loses, `mean_lost` on average.

    The rays after a lost one move up a row, and the next turn's first rays fill the last rows.

    Returns:
        (rays,): the index of the antenna's ray in each row of the image.
    """
    count = min(rng.poisson(mean_lost), _MOST_LOST_RAYS)
    return np.delete(np.arange(rays + count), rng.choice(rays, count, replace=False))


def arrival_times(
    times: Floats, period: float, jitter: float, stalls: float, rng: np.random.Generator
) -> Floats:
    """(N,): the seconds at which scans are stamped. They stay in order, and none is early.

    Args:
        times: (N,), the true seconds.
        period: Seconds of one turn.
        jitter: The mean delay outside stalls, in seconds.
        stalls: The mean number of stalls in a minute.
        rng: The source of both.
    """
    delays = np.minimum(rng.exponential(jitter, len(times)), _STALL_SECONDS[1])
    stalled = rng.random(len(times)) < stalls * period / 60
    delays = np.maximum(delays, stalled * rng.uniform(*_STALL_SECONDS, len(times)))
    # A scan arrives no sooner than `_CATCHING_UP` turns after the one before it.
    queue = _CATCHING_UP * (times - times[0])
    return np.maximum.accumulate(times + delays - queue) + queue
