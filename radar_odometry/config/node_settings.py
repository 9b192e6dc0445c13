"""The parameters that only the nodes have. The command line passes them over in a file."""

from dataclasses import dataclass

from radar_odometry.core.settings import Section, setting, settings_of
from radar_odometry.errors import InputError

ODOMETRY_NODE = "radar_odometry"
MAPPING_NODE = "radar_mapping"
PLAYER_NODE = "radar_player"


@dataclass(frozen=True)
class OutputConfig(Section):
    """The parameters of `odometry_node` that no offline run has."""

    odom_frame: str = setting("odom", "The fixed frame of the odometry")
    base_frame: str = setting("", "The frame whose motion is published; empty: the scan's own")
    publish_tf: bool = setting(True, "Publish the transform from odom_frame to base_frame")
    view_frame: str = setting("", "A frame to add to TF at the radar, for RViz's view to follow")
    predicted_rate: float = setting(
        0.0,
        "Rate of the pose for the present, on odom_predicted and TF; 0: none",
        "Hz",
        (0.0, 500.0),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.odom_frame in ("", self.base_frame):
            raise InputError("odom_frame must be a name, and another one than base_frame")
        if self.view_frame and self.view_frame in (self.odom_frame, self.base_frame):
            raise InputError("view_frame must be a new frame, not odom_frame or base_frame")


@dataclass(frozen=True)
class PlayerConfig(Section):
    """The parameters of `player_node`."""

    input: str = setting("", "A sequence folder, a bag, or demo for a simulated drive")
    rate: float = setting(
        1.0, "Multiple of the recorded pace; 0: wait for odometry after each scan", "", (0.0, 1e3)
    )
    base_frame: str = setting("", "Publish the radar's mount on this frame, if the input has it")
    subscribers: int = setting(1, "Subscribers to the scans to wait for", "", (1, 100))


@dataclass(frozen=True)
class MapConfig(Section):
    """The parameters of `mapping_node` that no offline run has."""

    map_frame: str = setting("map", "The fixed frame of the map")
    map_path: str = setting("", "The map's file: loaded if it exists, and written on saving")
    read_only: bool = setting(False, "Only localise in the map's file, and never write it")
    save_period: float = setting(
        120.0, "Time between saves of a map that has changed; 0: only at the end", "s", (0.0, 1e6)
    )
    publish_grid: bool = setting(True, "Publish the occupancy grid on the topic map")
    transform_tolerance: float = setting(
        0.0, "How far ahead to stamp the transform from map_frame to odom", "s", (0.0, 10.0)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.map_frame:
            raise InputError("map_frame must be a name")


@dataclass(frozen=True)
class GuardConfig(Section):
    """The parameters of `guard_node`."""

    pose_timeout: float = setting(
        0.6, "Time without a pose in the map after which the vehicle is stopped", "s", (0.05, 60.0)
    )


@dataclass(frozen=True)
class SimulatorConfig(Section):
    """The parameters of `simulator_node`."""

    rate: float = setting(1.0, "Multiple of real time", "", (0.01, 1e3))


NODE_SETTINGS = (
    settings_of(PlayerConfig)
    | settings_of(OutputConfig)
    | settings_of(MapConfig)
    | settings_of(GuardConfig)
)
"""The nodes share one parameter file, so each accepts the parameters of the others."""

ROS_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides.")
"""How the names start that ROS declares for every node."""
