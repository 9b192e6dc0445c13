"""The input, opened again for each set of settings that is tried.

Calibration thus sees the very scans that a run with those settings would, and holds none of them.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TypeAlias

import numpy as np
from typing_extensions import Self

from radar_odometry.calibration.findings import PERIOD, RESOLUTION, ZERO_AZIMUTH
from radar_odometry.config import Config
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import wrap
from radar_odometry.core.settings import Value
from radar_odometry.errors import InputError
from radar_odometry.io.frames import BASE_FRAME
from radar_odometry.io.recognition import open_recording
from radar_odometry.io.sequence import Sequence
from radar_odometry.odometry import Odometry
from radar_odometry.scan import Scan
from radar_odometry.sensors import Sensor

Progress: TypeAlias = Callable[[Iterator[Scan], int, str], Iterator[Scan]]
"""Passes scans on and reports on them, given their number and a label."""

_ODOMETRY_SECTIONS = ("peaks.", "local_map.")
_PROBE_DEGREES = 37.0  # any angle that no dataset has
_PROBE_FACTOR = 0.95  # of the period: a change that shows, and leaves file names read as they were


@dataclass(frozen=True)
class Recording:
    """A recording with settings, by key."""

    path: Path
    settings: Mapping[str, Value]
    progress: Progress = field(default=lambda scans, count, label: scans)

    def changed(self, changes: Mapping[str, Value]) -> Self:
        """The same recording with some settings replaced."""
        return replace(self, settings={**self.settings, **changes})

    @cached_property
    def config(self) -> Config:
        """Every setting."""
        return Config.load(self.settings)

    @cached_property
    def states_resolution(self) -> bool:
        """Whether the input or the settings give a range resolution."""
        try:
            open_recording(self.path, self.config.hints)
        except InputError:
            return False
        return True

    def open(self) -> Sequence:
        """Open the input. If nothing gives its range resolution, the default stands in."""
        stand_in = {} if self.states_resolution else {RESOLUTION: Sensor().range_resolution}
        return open_recording(self.path, self.changed(stand_in).config.hints)

    def scans(self, part: range, label: str) -> Iterator[Scan]:
        """Read the scans with these numbers."""
        sequence = self.open()
        scans = self.progress(islice(sequence, part.stop), min(part.stop, len(sequence)), label)
        return islice(scans, part.start, None)

    def odometry(self) -> Odometry:
        """The default method, which is fast and exact, with the settings that apply to it."""
        own = {k: v for k, v in self.settings.items() if k.startswith(_ODOMETRY_SECTIONS)}
        return Odometry(Config.load(own))

    @cached_property
    def first_scans(self) -> list[Scan]:
        """The first two scans, or the only one."""
        return list(islice(self.open(), 2))

    @property
    def sensor(self) -> Sensor:
        """The radar's settings, as a run would have them."""
        return self.first_scans[0].sensor

    @property
    def needs_gyro_axis(self) -> bool:
        """Whether the settings name a gyro that cannot be read without `source.gyro_axis`."""
        try:
            next(self.open().gyro(), None)
        except InputError:
            return bool(self.config.source.gyro)
        return False

    @cached_property
    def mount(self) -> Floats | None:
        """`T_base_radar` (4, 4), if TF or the dataset gives it."""
        return self.open().mount(BASE_FRAME)

    @property
    def hangs_upside_down(self) -> bool:
        """Whether the mount has the scans' z axis pointing down."""
        return self.mount is not None and bool(self.mount[2, 2] < 0)

    @cached_property
    def zero_azimuth(self) -> float | None:
        """The degrees by which the scans are turned, which a dataset may have chosen.

        None if the layout's settings do not act, as on a bag that `convert` wrote.
        """
        given = self.config.source.zero_azimuth
        probe = float(np.degrees(wrap(np.radians(given + _PROBE_DEGREES))))
        turned = self.changed({ZERO_AZIMUTH: probe}).first_scans[0]
        turn = turned.azimuths[0] - self.first_scans[0].azimuths[0]
        if not turn:
            return None
        hidden = float(np.degrees(wrap(np.radians(_PROBE_DEGREES) - turn)))
        is_rounding = abs(hidden) <= 360 / turned.sensor.encoder_size
        return given if is_rounding else round(given + hidden, 2)

    @cached_property
    def has_ray_times(self) -> bool:
        """Whether each ray has its own time, so that `radar.sweep_period` is not used."""
        slow, fast = self._at_two_periods
        return bool(np.ptp(slow[0].times) == np.ptp(fast[0].times))

    @cached_property
    def has_stamps(self) -> bool:
        """False if the files are only numbered, so that `radar.sweep_period` gives their times."""
        slow, fast = (scans[-1].stamp_ns - scans[0].stamp_ns for scans in self._at_two_periods)
        return abs(slow - fast) <= slow * (1 - _PROBE_FACTOR) / 2

    @cached_property
    def _at_two_periods(self) -> list[list[Scan]]:
        period = self.sensor.sweep_period
        periods = (period, period * _PROBE_FACTOR)
        return [self.changed({PERIOD: probe}).first_scans for probe in periods]
