"""A folder of polar images. Each dataset's reader only says what its files mean."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.text import read_text
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.doppler.chirps import ChirpDetector
from radar_odometry.errors import InputError
from radar_odometry.io.datasets.gyro_log import GyroLog
from radar_odometry.io.datasets.scan_names import Stamps, read_stamps
from radar_odometry.io.formats import sensor_info, wheel_speeds, yaw_rates
from radar_odometry.io.formats.fixes import Fixes, read_fixes
from radar_odometry.io.formats.image_files import read_image
from radar_odometry.io.formats.trajectory_files import read_trajectory
from radar_odometry.io.formats.yaw_rates import Reading
from radar_odometry.io.frames import BASE_FRAME
from radar_odometry.io.input_settings import InputSettings
from radar_odometry.io.navtech import lost_rays, rotation_rate
from radar_odometry.io.navtech.polar_image import sweep_from_image
from radar_odometry.io.navtech.power_scale import PowerScale
from radar_odometry.io.navtech.sweep import Sweep, scan_from
from radar_odometry.io.paths import IMAGE_SUFFIXES, files_with_suffix, find, images_in, number_in
from radar_odometry.io.sequence import Sequence
from radar_odometry.scan import Scan
from radar_odometry.sensors import SENSORS, Sensor

_STRAY_NAME_NS = 60 * 10**9  # far longer than a stall of the recorder
_FIRST_DATE_NS = 10**17  # 1973; an earlier time counts from the start of a recording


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
    wheels: Callable[[Callable[[str], None]], Iterator[Reading]] | None = None
    """Reads the base's forward speeds. Its argument takes notes for the user."""
    index: dict[int, int] = field(default_factory=dict)
    """The stamp for each number in a file's name, if the names are not times."""
    calibration: dict[str, Any] = field(default_factory=dict)
    """The fields in which this sequence's radar differs from the preset, if there is one."""
    zero_azimuth: float = 0.0
    """As the setting `source.zero_azimuth`, which replaces it unless that is zero."""
    gnss: Path | None = None
    read_gnss: Callable[[Path], Fixes] = read_fixes


def bare_folder(root: Path, images: Path) -> Dataset:
    """Images from any radar, of which nothing more is known."""
    return Dataset("polar images", root, images)


class ImageFolder(Sequence):
    """The scans of a `Dataset`. Unlike a bag's, they can be read in any order."""

    def __init__(self, dataset: Dataset, hints: InputSettings) -> None:
        single = dataset.images.is_file()
        turned = bool(dataset.zero_azimuth) and not hints.source.zero_azimuth
        if turned:
            hints = replace(hints, source=replace(hints.source, zero_azimuth=dataset.zero_azimuth))
        super().__init__(dataset.images.stem if single else dataset.root.name, dataset.kind, hints)
        self._dataset = dataset
        stated = None
        source = ""
        if dataset.sensor:
            stated = replace(SENSORS[dataset.sensor], **dataset.calibration)
            source = f"the dataset (preset {dataset.sensor})"
        elif dataset.calibration:
            stated = Sensor(**dataset.calibration)
            source = "the dataset's calibration"
        self._gyro_axis = hints.source.gyro_axis
        if info_path := self._find_beside_scans(sensor_info.FILE_NAME):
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
        if turned:
            self.notes.append(
                f"azimuth zero is {dataset.zero_azimuth:.1f}° from ahead in this dataset; the "
                "scans are turned so that x points forward (source.zero_azimuth)"
            )

        files, self._delay_ns = self._list_scans()
        self.files = files
        """The stamp and the path of each scan, in order."""
        self._measured_sensor = self._measure_period()
        self._scale = PowerScale(hints.source)

    def __len__(self) -> int:
        return len(self.files)

    def scan(self, index: int) -> Scan:
        """Read one scan as it is stored, or raise `InputError`."""
        return self._scan_from(self._read_sweep(index))

    def _read_sweep(self, index: int) -> Sweep:
        stamp_ns, path = self.files[index]
        layout = self.hints.source
        image = read_image(path)
        sweep = sweep_from_image(
            image, stamp_ns, self._dataset.stamp_marks, layout.rays, self._scale
        )
        for note in sweep.notes:
            self.note(note)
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
        lost = lost_rays.LostRays(self.hints.source.repair_lost_rays)
        chirps = ChirpDetector(self.hints.source.chirps)
        for index, (_, path) in enumerate(self.files):
            try:
                self._check_name(index)
                sweep = self._read_sweep(index)
                # Noise never repeats, so only a blank or saturated scan can equal the last one.
                if np.array_equal(sweep.power, previous) and np.ptp(sweep.power) > 0:
                    raise InputError("it is a duplicate of the scan before it")
                scan = chirps.label(self._scan_from(lost.restore(sweep)))
            except InputError as error:
                yield path.name, error
                continue
            if lost.count:
                self.note(lost_rays.NOTE)
            for note in chirps.notes:
                self.note(note)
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
        if self._dataset.truth:
            truth = self._dataset.read_truth(self._dataset.truth)
        elif path := self._find_beside_scans("truth.tum"):
            truth = read_trajectory(path)
        else:
            return None
        return replace(truth, stamps_ns=self._delayed(truth.stamps_ns))

    def gnss(self, topic: str = "") -> Fixes:
        """The dataset's GPS log, or a `gps.csv` beside the scans."""
        path = self._dataset.gnss or self._find_beside_scans("gps.csv")
        if topic or not path:
            return super().gnss(topic)
        fixes = self._dataset.read_gnss(path)
        return replace(fixes, stamps_ns=self._delayed(fixes.stamps_ns))

    def _delayed(self, stamps_ns: Ints) -> Ints:
        """Add the scans' delay to stamps (N,) that count from the start, as the names do."""
        return stamps_ns + self._delay_ns if stamps_ns[0] < _FIRST_DATE_NS else stamps_ns

    def _own_gyro(self) -> Iterator[Reading]:
        path = self._find_beside_scans(yaw_rates.FILE_NAME)
        log = self._dataset.gyro or (GyroLog(path) if path else None)
        return (
            self._read_gyro_log(log) if log and not self.hints.source.gyro else super()._own_gyro()
        )

    def _own_wheels(self) -> Iterator[Reading]:
        """Read the folder's wheel speeds. A fault in them does not stop the scans."""
        yield from super()._own_wheels()
        try:
            if path := self._find_beside_scans(wheel_speeds.FILE_NAME):
                self.note(f"wheel speeds from {path.name}; source.wheels=none leaves them out")
                yield from wheel_speeds.read_wheel_csv(path, self.note)
            elif self._dataset.wheels:
                yield from self._dataset.wheels(self.note)
        except InputError as error:
            self.note(f"the wheel speed is unused from its first fault on: {error}")

    def _read_gyro_log(self, log: GyroLog) -> Iterator[Reading]:
        """Read the folder's gyro. A fault in it does not stop the scans."""
        has_read = False
        try:
            up = log.up() if self._gyro_axis == "auto" else yaw_rates.axis_vector(self._gyro_axis)
            if up is None:
                self.note(f"{log.path.name} is unused until source.gyro_axis is set")
                return
            for reading in log.rates_about(up, self.hints.source.gyro_unit, self.note):
                if not has_read and self._dataset.gyro:
                    self.note(log.describe(up))
                has_read = True
                yield reading
        except InputError as error:
            extent = " from its first fault on" if has_read else ""
            self.note(f"the gyro is unused{extent}: {error}")

    def _list_scans(self) -> tuple[list[tuple[int, Path]], int]:
        """Pick the scans from the images.

        Returns:
            Their stamps and paths in order, and the nanoseconds added to the times in their names.
        """
        images = self._dataset.images
        paths = [images] if images.is_file() else images_in(images)
        if index := self._dataset.index:
            numbers = {path: int(n) for path in paths if (n := number_in(path)) is not None}
            stamps = Stamps({path: index[n] for path, n in numbers.items() if n in index})
            order = numbers  # whatever the clock did
        else:
            stamps = read_stamps(paths, self.sensor.sweep_period) if paths else Stamps({})
            order = stamps.by_file
        if not stamps.by_file:
            raise InputError(f"{images} holds no scans, which are PNG, TIFF or JPEG files")
        if stamps.note:
            self.notes.append(stamps.note)
        everything = paths if images.is_file() else files_with_suffix(images, IMAGE_SUFFIXES)
        if strays := sorted(set(everything) - set(stamps.by_file)):
            kind = "that the index does not list" if index else "named unlike the scans"
            self.notes.append(f"{len(strays)} images {kind} are ignored, such as {strays[0].name}")
        scans = sorted(stamps.by_file, key=lambda path: (order[path], len(path.name)))
        return [(stamps.by_file[path], path) for path in scans], stamps.delay_ns

    def _find_beside_scans(self, name: str) -> Path | None:
        """A file that the user added, in the sequence's folder or else among the scans."""
        return find(self._dataset.root, name) or find(self._dataset.images, name)
