"""A folder of polar images. Each dataset's reader only says what its files mean."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median_low, mode
from typing import Any

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.core.text import read_text
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.errors import InputError
from radar_odometry.io.datasets.gyro_log import GyroLog
from radar_odometry.io.formats import sensor_info, yaw_rates
from radar_odometry.io.formats.image_files import read_image
from radar_odometry.io.formats.table import nanoseconds
from radar_odometry.io.formats.trajectory_files import read_trajectory
from radar_odometry.io.formats.yaw_rates import Reading
from radar_odometry.io.frames import BASE_FRAME
from radar_odometry.io.input_settings import InputSettings
from radar_odometry.io.navtech import lost_rays, rotation_rate
from radar_odometry.io.navtech.polar_image import sweep_from_image
from radar_odometry.io.navtech.sweep import Sweep, scan_from
from radar_odometry.io.paths import find, images_in, number_in
from radar_odometry.io.sequence import Sequence
from radar_odometry.scan import Scan
from radar_odometry.sensors import SENSORS, Sensor

_STRAY_NAME_NS = 60 * 10**9  # far longer than a stall of the recorder
# A number in this range is a Unix time, from 1973 in seconds to the limit of 64-bit nanoseconds.
# A smaller one counts frames.
_UNIX_TIMES = (10**8, 2**63)


@dataclass(frozen=True)
class Dataset:
    """One sequence's files, and what its dataset's conventions say about them."""

    kind: str
    root: Path
    images: Path
    """The folder of scans, or a single scan."""
    sensor: str = ""
    """The preset that the dataset's radar has; empty if unknown."""
    stamp_marks: str = "middle"
    """The ray whose time a file's name gives: first, middle or last."""
    truth: Path | None = None
    read_truth: Callable[[Path], Trajectory] = read_trajectory
    mount: Callable[[], Floats | None] = lambda: None
    """Reads `T_base_radar` (4, 4)."""
    gyro: GyroLog | None = None
    index: dict[int, int] = field(default_factory=dict)
    """The stamp for each number in a file's name, if the names are not times."""
    calibration: dict[str, Any] = field(default_factory=dict)
    """The fields in which this sequence's radar differs from the preset."""


def bare_folder(root: Path, images: Path) -> Dataset:
    """Images from any radar, with the truth in a TUM file beside them if there is any."""
    return Dataset("polar images", root, images, truth=find(root, "truth.tum"))


class ImageFolder(Sequence):
    """The scans of a `Dataset`. Unlike a bag's, they can be read in any order."""

    def __init__(self, dataset: Dataset, hints: InputSettings) -> None:
        single = dataset.images.is_file()
        super().__init__(dataset.images.stem if single else dataset.root.name, dataset.kind, hints)
        self._dataset = dataset
        stated = None
        source = ""
        if dataset.sensor:
            stated = replace(SENSORS[dataset.sensor], **dataset.calibration)
            source = f"the dataset (preset {dataset.sensor})"
        self._gyro_axis = hints.source.gyro_axis
        if info_path := find(dataset.root, sensor_info.FILE_NAME):
            info = sensor_info.parse_sensor_info(read_text(info_path), str(info_path))
            stated = info.sensor
            source = info_path.name
            self._gyro_axis = info.gyro_axis if self._gyro_axis == "auto" else self._gyro_axis
        self._has_sensor_file = info_path is not None
        try:
            self.sensor = hints.resolved_sensor(stated)
        except InputError as error:
            raise InputError(f"{dataset.images}: {error}") from error
        self.notes.append(hints.sensor_note(source))

        self.files = self._stamp_files([dataset.images] if single else images_in(dataset.images))
        """The stamp and the path of each scan, in order."""
        self._measured_sensor = self._measure_period()
        gyro_file = find(dataset.root, yaw_rates.FILE_NAME)
        self._gyro_log = dataset.gyro or (GyroLog(gyro_file) if gyro_file else None)

    def __len__(self) -> int:
        return len(self.files)

    def scan(self, index: int) -> Scan:
        """Read one scan as it is stored, or raise `InputError`."""
        return self._scan_from(self._read_sweep(index))

    def _read_sweep(self, index: int) -> Sweep:
        stamp_ns, path = self.files[index]
        layout = self.hints.source
        sweep = sweep_from_image(read_image(path), stamp_ns, self._dataset.stamp_marks, layout.rays)
        if sweep.ray_stamps is None:
            marks = sweep.stamp_marks if layout.stamp == "auto" else layout.stamp
            self.note(
                "the images have no metadata: rays are taken to be evenly spaced, and each stamp "
                f"to mark the {marks} ray (source.stamp)"
            )
        return sweep

    def _scan_from(self, sweep: Sweep) -> Scan:
        sensor = self._measured_sensor if sweep.ray_stamps is None else self.sensor
        if sensor != self.sensor:
            self.note(rotation_rate.note(sensor.sweep_period))
        return scan_from(sweep, sensor, self.hints.source)

    def _measure_period(self) -> Sensor:
        """The sensor, with the period that the stamps show unless it was set by hand."""
        if "sweep_period" in self.hints.radar:
            return self.sensor
        intervals = np.diff([stamp_ns for stamp_ns, _ in self.files]) * 1e-9
        if self._dataset.index:  # Its frame numbers count the turns.
            turns = np.diff([int(number_in(path) or 0) for _, path in self.files])
            intervals /= np.maximum(turns, 1)
        period = rotation_rate.measured_period(intervals.tolist(), self.sensor.sweep_period)
        return replace(self.sensor, sweep_period=period or self.sensor.sweep_period)

    def mount(self, base_frame: str) -> Floats | None:
        """The dataset's calibration, unless `sensor.json` says that this is another radar."""
        return (
            self._dataset.mount()
            if base_frame == BASE_FRAME and not self._has_sensor_file
            else None
        )

    def _read(self) -> Iterator[tuple[str, Scan | InputError]]:
        previous = np.empty((0, 0), np.uint8)
        lost = lost_rays.LostRays()
        for index, (_, path) in enumerate(self.files):
            try:
                self._check_name(index)
                sweep = self._read_sweep(index)
                # Noise never repeats, so only a blank or saturated scan can equal the last one.
                if np.array_equal(sweep.power, previous) and np.ptp(sweep.power) > 0:
                    raise InputError("it is a duplicate of the scan before it")
                scan = self._scan_from(lost.restore(sweep))
            except InputError as error:
                yield path.name, error
                continue
            if lost.count:
                self.note(lost_rays.NOTE)
            previous = sweep.power
            yield path.name, scan

    def _check_name(self, index: int) -> None:
        """Refuse the last scan if a stray time in its name has sorted it there."""
        if self._dataset.index or index < 2 or index != len(self.files) - 1:
            return
        before_ns, last_ns, stamp_ns = (stamp_ns for stamp_ns, _ in self.files[-3:])
        if last_ns - before_ns < _STRAY_NAME_NS < stamp_ns - last_ns:
            raise InputError("the time in its name is over a minute after every other scan's")

    def _truth(self) -> Trajectory | None:
        return self._dataset.read_truth(self._dataset.truth) if self._dataset.truth else None

    def _own_gyro(self) -> Iterator[Reading]:
        if chosen := self.hints.source.gyro:
            raise InputError(
                f"source.gyro must be a .csv file or none for a folder, not '{chosen}'"
            )
        if (log := self._gyro_log) is None:
            return iter(())
        up = log.up() if self._gyro_axis == "auto" else yaw_rates.axis_vector(self._gyro_axis)
        if up is None:
            self.note(f"{log.path.name} is unused until source.gyro_axis is set")
            return iter(())
        return log.rates_about(up)

    def _stamp_files(self, paths: list[Path]) -> list[tuple[int, Path]]:
        """Pick the scans from the images, and return their stamps and paths in order.

        Stamps come from the dataset's index, or else from Unix times in the names, or else from
        running numbers.
        """
        numbered = [(number, path) for path in paths if (number := number_in(path)) is not None]
        timed = [(n, path) for n, path in numbered if _UNIX_TIMES[0] < n < _UNIX_TIMES[1]]
        counted = _keep_usual_names([(int(n), path) for n, path in numbered if n < _UNIX_TIMES[0]])
        if index := self._dataset.index:
            files = [(index[int(n)], path) for n, path in numbered if int(n) in index]
        elif timed and len(timed) >= len(counted):
            files = [(nanoseconds(number), path) for number, path in timed]
        else:
            files = self._stamp_evenly(counted or list(enumerate(paths)))
        if not files:
            raise InputError(f"{self._dataset.images} holds no scans, which are PNG files")
        if strays := sorted(set(paths) - {path for _, path in files}):
            self.notes.append(
                f"{len(strays)} images named unlike the scans are ignored, such as {strays[0].name}"
            )
        if index:  # The frame numbers give the order, whatever the clock did.
            return sorted(files, key=lambda file: (number_in(file[1]) or 0, len(file[1].name)))
        return sorted(files, key=lambda file: (file[0], len(file[1].name)))

    def _stamp_evenly(self, numbered: list[tuple[int, Path]]) -> list[tuple[int, Path]]:
        """Stamp numbered files one sweep period apart. A missing number leaves a gap.

        Time starts at one second, because a stamp of zero means that there is none.
        """
        numbers = sorted({number for number, _ in numbered})
        step = median_low(np.diff(numbers).tolist() or [1])
        period = self.sensor.sweep_period
        self.notes.append(
            f"the file names hold no times: unless the rays do, scans are {period:g} s apart "
            "(radar.sweep_period)"
        )
        return [(10**9 + round((n - numbers[0]) / step * period * 1e9), p) for n, p in numbered]


def _keep_usual_names(numbered: list[tuple[int, Path]]) -> list[tuple[int, Path]]:
    """The files named like most others, so that `plot1.png` is not taken for the first scan."""
    patterns = [re.sub(r"[0-9]+", "0", path.stem.lower()) for _, path in numbered]
    usual = mode(patterns or [""])
    return [file for file, pattern in zip(numbered, patterns, strict=True) if pattern == usual]
