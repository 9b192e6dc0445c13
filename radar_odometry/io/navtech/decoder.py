"""Turns one radar's messages into scans, for bags and live topics alike."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np

from radar_odometry.doppler.chirps import ChirpDetector
from radar_odometry.errors import InputError
from radar_odometry.io.formats.sensor_info import parse_sensor_info
from radar_odometry.io.input_settings import DEFAULT_FRAME, InputSettings, SourceConfig
from radar_odometry.io.navtech import driver, lost_rays, rotation_rate
from radar_odometry.io.navtech.driver import Kind, Ray
from radar_odometry.io.navtech.polar_image import sweep_from_image
from radar_odometry.io.navtech.power_scale import PowerScale
from radar_odometry.io.navtech.sweep import Sweep, scan_from
from radar_odometry.scan import MIN_RAYS, Scan
from radar_odometry.sensors import AZIMUTH_ERRORS, Sensor

# These belong to one radar, and not to its model.
_OWN_FIELDS = ("range_offset", "encoder_size", "sweep_period", *AZIMUTH_ERRORS)
_OTHER_BIN_SIZE = 0.005  # as a share; the driver's rounding to 0.1 mm gives less
_MOST_RAYS = 4096  # ten usual turns; bounds the memory if the encoder never wraps
_PERIOD_STAMPS = 32  # enough that the burst after a stall is not mistaken for the radar's rate
_PERIOD_CHANGE = 0.03  # a smaller one is jitter, and not worth a new sensor description
_LONGEST_SILENCE = 0.6  # turns between two rays of one sweep
_WHERE_THE_DRIVER_LOGS = (
    "Navtech's driver may send its configuration only once, but logs it on connecting, in tenths "
    "of a millimetre: 'Bin Size: 438' means 0.0438"
)


class Decoder:
    """Converts one radar's messages to scans.

    Pass each description of the radar to `describe`, each scan message to `sweep`, and each
    resulting sweep to `scan`. The last two are separate steps, because a sweep may arrive before
    the description.
    """

    def __init__(self, hints: InputSettings) -> None:
        self._hints = hints
        self._stated: Sensor | None = None
        self._stated_by_sweeps: Sensor | None = None
        self._converted = False
        """Whether `radar/info` described the radar, as the player and `convert` do."""
        self._kept: tuple[str, ...] = ()
        """The stated fields that a preset does not replace."""
        self._rolled_rows = 0
        self._scale = PowerScale(hints.source)
        self._chirps = ChirpDetector(hints.source.chirps)
        self._sweep_notes: dict[str, None] = {}
        self.lost_rays = lost_rays.LostRays(hints.source.repair_lost_rays)
        self._image_stamps_ns: deque[int] = deque(maxlen=_PERIOD_STAMPS)
        self.measured_period: float | None = None
        """Seconds for one turn, if the stamps show that the assumed period is wrong."""
        self.forget_rays()
        self.frame = hints.source.frame or DEFAULT_FRAME
        """The frame of the latest scan message."""

    def forget_rays(self) -> None:
        """Drop the turn that is being assembled, and wait for the start of another."""
        self._rays: list[Ray] = []
        self._is_first_turn = True
        self._last_turn_ns = 0

    @property
    def seconds_left_in_turn(self) -> float:
        """How long the turn that is being assembled will go on, if it is like the last one."""
        elapsed_ns = self._rays[-1].stamp_ns - self._rays[0].stamp_ns if self._rays else 0
        return max(self._last_turn_ns - elapsed_ns, 0) * 1e-9

    def describe(self, kind: Kind, message: Any) -> None:
        """Store the radar's settings from `radar/info` or from the driver's configuration.

        An `FftSweep` has the bin size alone, which serves until a configuration comes.
        """
        if kind is Kind.SWEEP:
            if size := message.range_resolution:
                self._stated_by_sweeps = Sensor(range_resolution=size, range_offset=-size / 2)
            return
        if kind is Kind.TEXT:
            self._stated = parse_sensor_info(str(message.data), "radar/info").sensor
            self._kept = _fields_beyond_preset(self._stated, self._hints)
        else:
            self._stated = driver.sensor_from(message)
            self._kept = driver.stated_fields(message)
            self._rolled_rows = int(getattr(message, "azimuth_offset", 0))
        self._converted = kind is Kind.TEXT

    @property
    def is_described(self) -> bool:
        """Whether a message has stated the sensor's settings."""
        return self._stated is not None

    @property
    def notes(self) -> list[str]:
        """What has been detected or assumed so far, as sentences for the user."""
        notes = [*self._preset_notes(), *self._scale.notes, *self._sweep_notes, *self._chirps.notes]
        if self.lost_rays.count:
            notes.append(lost_rays.NOTE)
        if self.measured_period:
            notes.append(rotation_rate.note(self.measured_period))
        return list(dict.fromkeys(notes))

    def sensor(self) -> Sensor:
        """The radar's settings. Raises `InputError` while they are unknown."""
        try:
            return self._hints.resolved_sensor(self._stated or self._stated_by_sweeps, self._kept)
        except InputError as error:
            raise InputError(f"{error}; {_WHERE_THE_DRIVER_LOGS}") from error

    def sweep(self, kind: Kind, message: Any, received_ns: int) -> Sweep | None:
        """Process a scan message.

        Args:
            kind: What the message carries; one of `SCAN_KINDS`.
            message: From rclpy or rosbags.
            received_ns: The time of arrival, used if the message has no stamp.

        Returns:
            The sweep that the message holds or completes; None for a ray that completes none.
        """
        self.frame = self._hints.source.frame or driver.header_frame(message) or DEFAULT_FRAME
        if kind is Kind.RAY:
            ray = driver.ray_from(message)
            return self.add_ray(ray if ray.stamp_ns else replace(ray, stamp_ns=received_ns))
        if kind is Kind.B_SCAN:
            return self._sweep_from_b_scan(message, received_ns)
        stamp_ns = driver.header_stamp(message) or received_ns
        if kind is Kind.SWEEP:
            self.describe(kind, message)
            return self._sweep_from_fft_sweep(message, stamp_ns)
        image = driver.pixels(message)
        sweep = sweep_from_image(image, stamp_ns, "last", self._hints.source.rays, self._scale)
        self._sweep_notes.update(dict.fromkeys(sweep.notes))
        self._image_stamps_ns.append(stamp_ns)
        return self.lost_rays.restore(sweep)

    def last_sweep(self) -> Sweep | None:
        """At the end of a recording, remove the buffered rays, and return them if a whole turn."""
        rays = self._rays
        self._rays = []
        size = (self._stated or Sensor()).encoder_size
        whole = rays and rays[-1].count - rays[0].count > 0.95 * size
        return self._assemble_sweep(rays) if whole and len(rays) >= MIN_RAYS else None

    def scan(self, sweep: Sweep) -> Scan:
        """Convert a sweep to a `Scan`. Raises `InputError` while the sensor is unknown."""
        # The player and `convert` have applied the layout settings, which must not act twice.
        is_final = self._converted and sweep.ray_stamps is not None
        sensor = self.sensor() if sweep.ray_stamps is not None else self._measure_period()
        scan = scan_from(sweep, sensor, SourceConfig() if is_final else self._hints.source)
        return self._chirps.label(scan)

    def scans(
        self, sweeps: Iterator[tuple[str, Sweep | InputError]], note: Callable[[str], None]
    ) -> Iterator[tuple[str, Scan | InputError]]:
        """Convert a recording's labelled sweeps, and pass on its errors and the `notes`."""
        first = list(islice(sweeps, 1))
        if any(isinstance(sweep, Sweep) and sweep.ray_stamps is None for _, sweep in first):
            # Reading ahead gives even the first scan the period that the stamps show.
            first += islice(sweeps, rotation_rate.MIN_INTERVALS)
        for label, sweep in chain(first, sweeps):
            try:
                scan = sweep if isinstance(sweep, InputError) else self.scan(sweep)
            except InputError as error:
                scan = error
            for text in self.notes:
                note(text)
            yield label, scan

    def _preset_notes(self) -> list[str]:
        """Say what is taken from which, if there is both a preset and a description."""
        preset = self._hints.sensor
        if not preset or self._stated is None:
            return []
        notes = []
        if kept := [f"radar.{name}" for name in self._kept if name not in self._hints.radar]:
            notes.append(f"the radar's own values replace the preset's for {', '.join(kept)}")
        stated = self._stated.range_resolution
        used = self.sensor().range_resolution
        is_by_hand = "range_resolution" in self._hints.radar
        if not is_by_hand and abs(used / stated - 1) > _OTHER_BIN_SIZE:
            notes.append(
                f"the radar says that its bins are {stated:.4g} m, but the preset {preset} makes "
                f"them {used:.4g} m; leave out sensor to use the radar's"
            )
        return notes

    def _measure_period(self) -> Sensor:
        """Update `measured_period` from the images' stamps, and return the sensor with it.

        A period that the user or the driver gave is kept.
        """
        sensor = self.sensor()
        is_from_driver = "sweep_period" in self._kept and not self._converted
        if "sweep_period" in self._hints.radar or is_from_driver:
            self.measured_period = None
            return sensor
        intervals = np.diff(np.array(self._image_stamps_ns)) * 1e-9
        period = rotation_rate.measured_period(intervals.tolist(), sensor.sweep_period)
        if period == sensor.sweep_period:
            self.measured_period = None
        elif period and abs(period - (self.measured_period or 0.0)) > _PERIOD_CHANGE * period:
            self.measured_period = period
        return replace(sensor, sweep_period=self.measured_period or sensor.sweep_period)

    def _sweep_from_b_scan(self, message: Any, received_ns: int) -> Sweep:
        power = self._scale.to_counts(driver.b_scan_power(message))
        counts = np.asarray(message.encoder_values, np.int64)
        stamps = np.asarray(message.timestamps, np.uint64).astype(np.int64)
        if not len(counts) == len(stamps) == len(power):
            raise InputError(
                f"the b-scan has {len(power)} rows, {len(counts)} encoder values and "
                f"{len(stamps)} timestamps"
            )
        # The driver's azimuth_offset rolls the image, but not its counts and times.
        power = np.roll(power, -self._rolled_rows, axis=0) if self._rolled_rows else power
        if stamps.any():
            return Sweep(power, 0, "middle", counts, stamps)
        stamp_ns = driver.header_stamp(message.b_scan_img)
        self._image_stamps_ns.append(stamp_ns or received_ns)
        return Sweep(power, stamp_ns or received_ns, "middle" if stamp_ns else "last", counts)

    def _sweep_from_fft_sweep(self, message: Any, stamp_ns: int) -> Sweep:
        """Its rows are the rays that arrived, some perhaps twice."""
        image = driver.pixels(message.image)
        if len(message.encoder_values) != len(image):
            raise InputError(
                f"the sweep has {len(image)} rows and {len(message.encoder_values)} encoder values"
            )
        counts, rows = np.unique(np.asarray(message.encoder_values, np.int64), return_index=True)
        # Samples of 8 bits are sent in pixels of 16, unscaled.
        is_counts = getattr(message, "sample_bit_depth", 0) == 8
        power = self._scale.to_counts(image[rows].astype(np.uint8) if is_counts else image[rows])
        for times in (message.timestamps, message.host_stamps):
            stamps_ns = np.array([driver.time_ns(time) for time in times], np.int64)
            if len(stamps_ns) == len(image) and np.ptp(stamps_ns):
                return Sweep(power, 0, "middle", counts, stamps_ns[rows])
        self._image_stamps_ns.append(stamp_ns)
        return Sweep(power, stamp_ns, "first", counts)

    def add_ray(self, ray: Ray) -> Sweep | None:
        """Buffer a ray. If it starts a new turn, return the finished sweep.

        A turn ends where the encoder wraps, or where the stream breaks off.
        """
        rays = self._rays
        if rays and ray.count == rays[-1].count and ray.stamp_ns == rays[-1].stamp_ns:
            return None
        longest_silence_ns = _LONGEST_SILENCE * (self._stated or Sensor).sweep_period * 1e9
        starts_turn = bool(rays) and (
            ray.count < rays[-1].count / 2
            or abs(ray.stamp_ns - rays[-1].stamp_ns) > longest_silence_ns
            or ray.power.shape != rays[-1].power.shape
            or ray.power.dtype != rays[-1].power.dtype
            or len(rays) >= _MOST_RAYS
        )
        if not starts_turn:
            rays.append(ray)
            return None
        was_first = self._is_first_turn
        self._is_first_turn = False
        self._last_turn_ns = rays[-1].stamp_ns - rays[0].stamp_ns
        self._rays = [ray]
        joined_midway = was_first and rays[0].count > 0.05 * rays[-1].count
        return None if joined_midway or len(rays) < MIN_RAYS else self._assemble_sweep(rays)

    def _assemble_sweep(self, rays: list[Ray]) -> Sweep:
        return Sweep(
            self._scale.to_counts(np.stack([ray.power for ray in rays])),
            rays[-1].stamp_ns,
            "last",
            np.array([ray.count for ray in rays]),
            np.array([ray.stamp_ns for ray in rays]),
        )


def _fields_beyond_preset(stated: Sensor, hints: InputSettings) -> tuple[str, ...]:
    """The fields of `radar/info` that the preset must not replace.

    The player and `convert` send the preset with the driver's own fields in it. A description
    with another bin size is of another radar, and the preset replaces all of it.
    """
    chosen = hints.resolved_sensor(stated)
    if chosen.range_resolution != stated.range_resolution:
        return ()
    default = Sensor()
    return tuple(
        name
        for name in _OWN_FIELDS
        if getattr(stated, name) not in (getattr(default, name), getattr(chosen, name))
    )
