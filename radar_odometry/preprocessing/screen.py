"""Decides which rays of a scan are fresh and can be used, and says what is wrong with the rest."""

from dataclasses import replace

import numpy as np

from radar_odometry.core.arrays import Bools, Bytes, Ints
from radar_odometry.core.jit import compiled
from radar_odometry.estimate import Flag
from radar_odometry.scan import Scan

_SECTOR = 0.1  # of a turn; fewer rays than this can be lost, or repeat, without harm
_SAMPLES = 256  # bins of a ray, which tell it from every other
# A radar that records its noise has some in every ray. Where weak returns were set to zero, a
# blank ray has only met nothing, and a ray that repeats has met the same thing.
_NOISY_SHARE = 0.2


class RayScreen:
    """Compares each scan with the one before it."""

    def __init__(self) -> None:
        self._last_sums: Ints = np.array([-1])
        """The checksums of the last scan's rays, sorted."""
        self._usual_bins: dict[float, int] = {}
        """The number of bins that the first scan with each bin size had."""

    def usable_rays(self, scan: Scan) -> tuple[Scan, dict[Flag, str]]:
        """Blank the rays that repeat the last scan's, as those of a frozen driver do.

        Returns:
            The scan, and a sentence for the user about each fault.
        """
        faults = {}
        rays, bins = scan.power.shape
        sums, filled = _checksums(scan.power).T
        is_blank = filled == 0
        places = self._last_sums.searchsorted(sums)
        is_stale = ~is_blank & (self._last_sums.take(places, mode="clip") == sums)
        self._last_sums = np.sort(sums)
        has_noise = filled.sum() > _NOISY_SHARE * min(bins, _SAMPLES) * (~is_blank).sum()

        if is_stale.sum() > _SECTOR * rays and (has_noise or (is_stale | is_blank).all()):
            faults[Flag.STALE_RAYS] = (
                f"{is_stale.mean():.0%} of the rays repeat those of the scan before, and are not "
                "used; the radar's driver has frozen"
            )
            is_blank |= is_stale
            scan = replace(scan, power=np.where(is_blank[:, None], np.uint8(0), scan.power))
        elif has_noise and (sector := _blind_sector(scan, is_blank)):
            faults[Flag.BLIND_SECTOR] = (
                f"the radar is blind from {sector[0]:.0f}° to {sector[1]:.0f}°, counter-clockwise "
                "from ahead; its heading drifts more"
            )

        usual = self._usual_bins.setdefault(scan.sensor.range_resolution, bins)
        if bins != usual:
            faults[Flag.BINS_CHANGED] = (
                f"the scans have changed from {usual} to {bins} bins; if the bin size has changed "
                "too, every speed is wrong until radar.range_resolution says so"
            )
        return scan, faults


def _blind_sector(scan: Scan, is_blank: Bools) -> tuple[float, float] | None:
    """The degrees between which the widest gap in the rays lies, if it is wide."""
    rows = scan.ray_order[~is_blank[scan.ray_order]]
    ring = scan.azimuths[np.append(rows, rows[0])] % (2 * np.pi)
    gaps = ring[1:] - ring[:-1]
    gaps[-1] += 2 * np.pi
    widest = int(gaps.argmax())
    if gaps[widest] < _SECTOR * 2 * np.pi:
        return None
    return float(np.degrees(ring[widest])), float(np.degrees(ring[widest + 1]))


@compiled
def _checksums(power: Bytes) -> Ints:
    """(rays, 2): a checksum of each ray's samples, and how many are above the lowest of them."""
    stride = max(power.shape[1] // (8 * _SAMPLES), 1)
    count = min(power.shape[1], _SAMPLES)
    first = (power.shape[1] // stride - count) // 8 * stride  # beyond the vehicle's own echoes
    result = np.zeros((len(power), 2), np.int64)
    for ray in range(len(power)):
        samples = power[ray, first:]
        lowest = np.uint8(255)
        for k in range(count):
            lowest = min(lowest, samples[np.uint64(k * stride)])
        checksum = filled = 0
        for k in range(count):
            sample = samples[np.uint64(k * stride)]
            checksum += sample * (k * k * 2654435761 % 2**31 + 1)
            filled += sample > lowest
        result[ray, 0] = checksum
        result[ray, 1] = filled
    return result
