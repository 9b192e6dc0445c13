"""One turn as a source recorded it, and the one place where it becomes a `Scan`.

A ray's phase is the antenna's rotation since the sweep's first ray, in turns.
"""

from dataclasses import dataclass, replace

import numpy as np

from radar_odometry.core.arrays import Bytes, Floats, Ints
from radar_odometry.errors import InputError
from radar_odometry.io.input_settings import SourceConfig
from radar_odometry.scan import MIN_RAYS, Scan
from radar_odometry.sensors import Sensor

USUAL_RAYS = 400  # as Navtech's radars have
_TURNS_TO_MIDDLE = {"first": 0.5, "middle": 0.0, "last": -0.5}
_KNOWN_ENCODER_SIZES = (5600, 16000)  # counts in one turn of Navtech's encoders
_PERIODS_NS = (2e7, 5e9)  # 50 Hz to 0.2 Hz, as the setting `radar.sweep_period` allows
_MAX_MISFIT = 0.04  # turns, as a root mean square; real rays' times stray by under 0.01
_LONGEST_BRIDGED_GAP = 3.5  # ray spacings, so up to two lost rays are interpolated across


@dataclass(frozen=True, eq=False)
class Sweep:
    """Power (rays, bins), with whichever of the per-ray arrays (rays,) the source has."""

    power: Bytes
    stamp_ns: int
    """The source's own stamp; 0 if it has none."""
    stamp_marks: str
    """The instant that the source's stamps usually mark: first, middle or last."""
    counts: Ints | None = None
    """Encoder counts."""
    ray_stamps: Ints | None = None
    """Microseconds or nanoseconds; 0 for a ray that never arrived."""
    flags: Bytes | None = None
    """Byte 10 of the Oxford format."""
    counts_packets: bool = False
    """Whether `counts` go up by one for each ray, from any start, and so are no angles."""
    notes: tuple[str, ...] = ()
    """What was assumed in reading it, as sentences for the user."""


def scan_from(sweep: Sweep, sensor: Sensor, layout: SourceConfig) -> Scan:
    """Convert a sweep to the conventions of `Scan`.

    Args:
        sweep: As the source recorded it.
        sensor: The radar's settings. The encoder's size is corrected if the counts exceed it.
        layout: The direction and the zero of the azimuth, and what the source's stamp marks.

    Returns:
        A scan stamped at mid-sweep, with counter-clockwise azimuths, its rays in the order of
        measurement, and blank rays where a long run was lost.

    Raises:
        InputError: If the sweep is too small, is not one turn, or has no time.
    """
    if min(sweep.power.shape) < MIN_RAYS:
        raise InputError(f"an image of {sweep.power.shape} cells is too small to be a polar scan")
    arrived, ray_stamps_ns = _arrived_rays(sweep.ray_stamps, len(sweep.power))
    counts, sensor = _encoder_counts(sweep, arrived, sensor)
    size = sensor.encoder_size
    phases, direction = _phases(counts, size, ray_stamps_ns)
    if ray_stamps_ns is not None and not _are_steady(phases, ray_stamps_ns):
        # A stall or a step of the clock has split the ray times. Each ray implies a time for the
        # middle of the sweep. Delays only add to it, so the 5th percentile is taken.
        phases, direction = _phases(counts, size, None)
        to_middle_ns = np.rint((phases.max() / 2 - phases) * sensor.sweep_period * 1e9)
        middles_ns = np.sort(ray_stamps_ns + to_middle_ns.astype(np.int64))
        sweep = replace(sweep, stamp_ns=int(middles_ns[len(phases) // 20]), stamp_marks="middle")
        layout = replace(layout, stamp="auto")
        ray_stamps_ns = None
    stamp_ns, to_middle, period = _fit_timing(sweep, phases, ray_stamps_ns, sensor, layout)
    middle = (phases.min() + phases.max()) / 2

    blanks = _blank_phases(phases, size)
    blank_counts = counts[0] + direction * np.rint((blanks - phases[0]) * size)
    order = np.argsort(np.concatenate([phases, blanks]), kind="stable")
    power = sweep.power[arrived]
    chirps = _chirps(None if sweep.flags is None else sweep.flags[arrived], power, phases)
    if len(blanks):
        power = np.concatenate([power, np.zeros((len(blanks), power.shape[1]), np.uint8)])

    # Angles stay whole encoder counts, so that a scan survives the Oxford format unchanged.
    clockwise = np.concatenate([counts, blank_counts]) * (1 if layout.clockwise else -1)
    clockwise = (clockwise - round(layout.zero_azimuth / 360 * size)) % size
    return Scan(
        stamp_ns,
        power if (np.diff(order) > 0).all() else power[order],
        -2 * np.pi * clockwise[order] / size,
        to_middle + period * (np.concatenate([phases, blanks])[order] - middle),
        np.concatenate([chirps, np.ones(len(blanks))])[order],
        sensor,
    )


def _arrived_rays(ray_stamps: Ints | None, rays: int) -> tuple[Ints, Ints | None]:
    """Find the rays of this turn, leaving out rows whose time is zero or far from the others.

    Returns:
        Their rows (N,), and their times (N,) in nanoseconds, or None if they have no times.
    """
    everything = np.arange(rays)
    if ray_stamps is None or (ray_stamps > 0).sum() < MIN_RAYS:
        return everything, None
    stamps = np.sort(ray_stamps[ray_stamps > 0])
    span = int(stamps[-len(stamps) // 10]) - int(stamps[len(stamps) // 10])
    if span == 0:
        return everything, None
    arrived = np.flatnonzero(np.abs(ray_stamps - stamps[len(stamps) // 2]) < 2 * span)
    # Tell microseconds from nanoseconds by how long a fifth of the sweep takes. The median of the
    # five is not affected by a step of the clock in one of them.
    fifth = np.median([np.ptp(part) for part in np.array_split(stamps, 5)])
    in_microseconds = fifth < _PERIODS_NS[0] / 16 and ray_stamps[arrived].max() < 2**63 // 1000
    return arrived, ray_stamps[arrived] * (1000 if in_microseconds else 1)


def _encoder_counts(sweep: Sweep, arrived: Ints, sensor: Sensor) -> tuple[Ints, Sensor]:
    """Each ray's encoder count (N,), and the sensor with an encoder size that fits the counts.

    Rays without counts are spaced evenly over the turn.
    """
    if sweep.counts is None or not sweep.counts.any():
        even = (arrived + 0.5) * sensor.encoder_size / len(sweep.power)
        return np.rint(even).astype(np.int64), sensor
    counts = sweep.counts[arrived].astype(np.int64)
    # Steps of one are angles after all if the encoder has only one count for each ray.
    if sweep.counts_packets and sensor.encoder_size >= 2 * len(counts):
        turns = _turns_from_packets(counts, arrived)
        return np.rint(turns * sensor.encoder_size).astype(np.int64), sensor
    # Some encoders number their last count as the size itself.
    size = next((n for n in (sensor.encoder_size, *_KNOWN_ENCODER_SIZES) if counts.max() <= n), 0)
    # A sector's rays are as far apart as a whole turn's. Closer ones are of a smaller encoder.
    if not size or np.ptp(counts) < size / 2 * min(len(counts) / USUAL_RAYS, 1):
        raise InputError(
            f"encoder counts from {counts.min()} to {counts.max()} are not one turn of "
            f"{size or sensor.encoder_size}; if the sweep is whole, set radar.encoder_size"
        )
    return counts, replace(sensor, encoder_size=size)


def _turns_from_packets(packets: Ints, rows: Ints) -> Floats:
    """Space rays evenly by their packets' numbers (N,), in which a gap is a lost ray.

    Returns:
        Each ray's angle (N,), in turns. `rows` (N,) are the rays' rows in the image.
    """
    steps = np.diff(packets) % 2**16
    is_damaged = (steps == 0) | (steps > len(packets))
    numbers = rows[0] + np.cumsum(np.r_[0, np.where(is_damaged, np.diff(rows), steps)])
    rays = int(numbers[-1]) + 1
    # Rays that were lost at the end of the turn leave no gap.
    is_usual = 0.95 * USUAL_RAYS < rays < USUAL_RAYS
    return (numbers + 0.5) / (USUAL_RAYS if is_usual else rays)


def _phases(counts: Ints, size: int, stamps_ns: Ints | None) -> tuple[Floats, int]:
    """Each ray's phase (N,), and the direction: +1 if the counts rise with time, or else -1.

    The first ray is the earliest by `stamps_ns`, which need not be row 0.
    """
    order = np.arange(len(counts)) if stamps_ns is None else np.argsort(stamps_ns, kind="stable")
    steps = (np.diff(counts[order]) + size // 2) % size - size // 2
    direction = 1 if np.median(steps) >= 0 else -1
    phases = (direction * (counts - counts[order[0]])) % size / size
    if stamps_ns is not None:
        # Counts wrap, so the times decide which turn a ray near the wrap belongs to.
        swept = np.sum((direction * steps + size // 4) % size - size // 4) / size
        phases += np.rint(swept * (stamps_ns - stamps_ns.min()) / np.ptp(stamps_ns) - phases)
    return phases, direction


def _are_steady(phases: Floats, stamps_ns: Ints) -> bool:
    """Whether the rays' times lie near one line, at a rate at which a radar can turn."""
    if not np.ptp(phases):
        return False
    times_ns = stamps_ns - stamps_ns.min()
    line = np.polyfit(phases, times_ns, 1)
    misfit_ns = np.std(times_ns - np.polyval(line, phases))
    return bool(_PERIODS_NS[0] < line[0] < _PERIODS_NS[1] and misfit_ns < _MAX_MISFIT * line[0])


def _fit_timing(
    sweep: Sweep, phases: Floats, stamps_ns: Ints | None, sensor: Sensor, layout: SourceConfig
) -> tuple[int, float, float]:
    """Work out when the sweep happened, from the rays' times or else from the source's stamp.

    Returns:
        The scan's stamp in nanoseconds, the seconds from that stamp to the exact middle of the
        sweep, and the seconds of one turn.
    """
    if stamps_ns is not None:
        # Rays are stamped in bursts, some milliseconds late, while the antenna turns evenly.
        start = int(stamps_ns.min())
        from_middle = phases - (phases.min() + phases.max()) / 2
        period_ns, offset_ns = np.polyfit(from_middle, stamps_ns - start, 1)
        middle_ns = round(start + round(offset_ns), -3)
        # Keep a source's stamp that is already at mid-sweep, so that converted scans keep theirs.
        marks_middle = abs(sweep.stamp_ns - middle_ns) < period_ns / 20
        stamp_ns = sweep.stamp_ns if marks_middle else middle_ns
        return stamp_ns, (middle_ns - stamp_ns) * 1e-9, round(period_ns / 1e3) * 1e-6
    if round(sweep.stamp_ns, -3) <= 0:  # Stamps are whole microseconds.
        raise InputError("neither the scan nor its rays have a time; have the source stamp them")
    marks = sweep.stamp_marks if layout.stamp == "auto" else layout.stamp
    to_middle = _TURNS_TO_MIDDLE[marks] * np.ptp(phases) * sensor.sweep_period
    return round(sweep.stamp_ns + round(to_middle * 1e9), -3), 0.0, sensor.sweep_period


def _blank_phases(phases: Floats, size: int) -> Floats:
    """The phases at which to insert blank rays, so that nothing interpolates across a long gap."""
    ring = np.sort(phases)
    gaps = np.diff(ring, append=ring[0] + 1)
    step = max(float(np.median(gaps)), 1 / size)
    runs = [
        np.linspace(ring[i], ring[i] + gaps[i], round(gaps[i] / step), endpoint=False)[1:]
        for i in np.flatnonzero(gaps > _LONGEST_BRIDGED_GAP * step)
    ]
    return np.rint(np.concatenate([np.empty(0), *runs]) * size) / size


def _chirps(flags: Bytes | None, power: Bytes, phases: Floats) -> Floats:
    """Each ray's chirp (N,): +1 up and -1 down.

    Byte 10 gives the direction if it alternates from ray to ray. Otherwise it only marks filled
    rays, and all chirps are up.
    """
    if flags is None:
        return np.ones(len(power))
    order = np.argsort(phases, kind="stable")
    measured = flags[order][power.max(axis=1)[order] > 0] > 0
    alternates = len(measured) > 1 and np.mean(measured[1:] != measured[:-1]) > 0.75
    return np.where(flags > 0, 1.0, -1.0) if alternates else np.ones(len(power))
