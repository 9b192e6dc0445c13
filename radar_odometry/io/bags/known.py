"""The published bags that leave out what a reader needs, each recognised by its content."""

from dataclasses import dataclass, replace

from radar_odometry.core.arrays import Floats
from radar_odometry.io.datasets import oxford
from radar_odometry.io.datasets.fomo_frames import RADAR as FOMO_FRAME
from radar_odometry.io.formats.trajectory_files import T_MULRAN_BASE_RADAR
from radar_odometry.io.frames import BASE_FRAME, StaticFrames
from radar_odometry.io.input_settings import SourceConfig

_ROS1_DRIVER_TOPIC = "/navtech/polar"
# CFEAR's converter puts rays in rows. MulRan's player, like the ROS 1 driver, puts them in columns.
_OXFORD_SHAPE = (400, 3768)
_MULRAN_SHAPE = (3360, 400)
# Oxford's rays lie at encoder counts 13, 27, …, and evenly spaced ones are put at 7, 21, ….
_OXFORD_ZERO_AZIMUTH = -6 / 5600 * 360


@dataclass(frozen=True)
class Contents:
    """What a bag is recognised by."""

    topics: set[str]
    scan_topic: str
    scan_frame: str
    """The first scan's `frame_id`."""
    image_shape: tuple[int, ...]
    """(height, width) of the first scan, if it is a `sensor_msgs/Image`."""
    truth_frame: str | None
    """The truth's `child_frame_id`; None without a truth."""
    frames: StaticFrames


@dataclass(frozen=True, eq=False)
class KnownBag:
    """What a source's bags do not say. The bag's own messages and the user's settings override it.

    `frame`, `stamp`, `zero_azimuth` and `z_down` are as in `SourceConfig`.
    """

    note: str = ""
    sensor: str = ""
    """The name of a preset."""
    frame: str = ""
    stamp: str = "auto"
    zero_azimuth: float = 0.0
    z_down: str = "auto"
    T_base_radar: Floats | None = None
    truth_is_base: bool = False
    """Whether the truth is the base's pose, and not the radar's."""
    gyros: tuple[str, ...] = ()
    """IMU topics, the preferred one first."""
    gyro_axis: str = "auto"

    def fill_in(self, source: SourceConfig) -> SourceConfig:
        """Complete the user's settings with this source's conventions."""
        return replace(
            source,
            frame=source.frame or self.frame,
            stamp=self.stamp if source.stamp == "auto" else source.stamp,
            zero_azimuth=source.zero_azimuth or self.zero_azimuth,
            z_down=self.z_down if source.z_down == "auto" else source.z_down,
        )


def recognise(bag: Contents) -> KnownBag:
    """The conventions of the bag's source; all defaults if it is none of those known."""
    return _fomo(bag) or _mulran(bag) or _cfear_oxford(bag) or KnownBag()


def _fomo(bag: Contents) -> KnownBag | None:
    """As `ijrr_to_mcap` of norlab-ulaval/fomo-sdk writes them."""
    has_topics = bag.scan_topic == "/navtech/b_scan_msg" and "/navtech/config_data" in bag.topics
    if not (has_topics or bag.frames.is_fomos_radar(bag.scan_frame)):
        return None
    return KnownBag(
        f"recognised as a FoMo bag: the radar is upright, '{FOMO_FRAME}' is its FRD frame, and "
        "its x axis points backwards",
        sensor="fomo",
        frame="" if bag.scan_frame in bag.frames else FOMO_FRAME,
        z_down="frd" if FOMO_FRAME in bag.frames else "auto",
        gyros=("/vectornav/data_raw", "/xsens/data_raw"),
    )


def _mulran(bag: Contents) -> KnownBag | None:
    """As RPM-Robotics-Lab/file_player_mulran saves or plays a sequence."""
    has_shape = bag.image_shape == _MULRAN_SHAPE
    truth_is_base = bag.truth_frame in ("", BASE_FRAME)
    is_saved = bag.scan_topic.lower() == _ROS1_DRIVER_TOPIC and truth_is_base
    # HeRCULES's player names the same frame, for another radar.
    if bag.scan_frame != "radar_polar" or not (has_shape or is_saved):
        return None
    return KnownBag(
        "recognised as a bag of MulRan's player: stamps mark the last ray, and the radar is "
        f"{T_MULRAN_BASE_RADAR[0, 3]:g} m ahead of the base",
        sensor="mulran" if has_shape else "",
        stamp="last",
        T_base_radar=T_MULRAN_BASE_RADAR,
        truth_is_base=truth_is_base,
        gyro_axis="z",
    )


def _cfear_oxford(bag: Contents) -> KnownBag | None:
    """As dan11003/oxford_radar_converter writes them, for CFEAR and TBV."""
    has_shape = bag.image_shape == _OXFORD_SHAPE
    has_truth = bag.truth_frame == "navtech" and "navtech" not in bag.frames
    lost_truth = bag.truth_frame is None and has_shape and not bag.scan_frame
    if bag.scan_topic.lower() != _ROS1_DRIVER_TOPIC or not (has_truth or lost_truth):
        return None
    bag_form = KnownBag(
        "recognised as a bag of CFEAR's and TBV's Oxford converter: stamps mark mid-sweep, and "
        "'navtech' is the FRD frame of an upright radar",
        frame="navtech",
        stamp="middle",
        z_down="frd",
    )
    if not has_shape:  # People adapt the converter to other radars.
        return bag_form
    return replace(
        bag_form,
        sensor="oxford",
        zero_azimuth=_OXFORD_ZERO_AZIMUTH,
        T_base_radar=oxford.T_BASE_RADAR,
    )
