"""Settings of mapping and localisation."""

from dataclasses import dataclass

from radar_odometry.core.settings import Section, setting


@dataclass(frozen=True)
class MappingConfig(Section):
    """Keyframes, how their places are recognised, how loops are closed, and the occupancy grid."""

    keyframe_distance: float = setting(5.0, "Distance between keyframes", "m", (1.0, 15.0))
    embedding: str = setting(
        "polar",
        "What recognises a place: the scan alone, or the network's descriptors, pooled over the "
        "image or over the keypoints",
        choices=("polar", "dense", "keypoints"),
    )
    pooling: str = setting(
        "rings",
        "How descriptors are pooled: in range rings, or by the paper's maximum",
        choices=("rings", "max"),
    )
    min_similarity: float = setting(
        0.0, "Least cosine between the places of a loop; 0: none", "", (0.0, 1.0)
    )
    closures: str = setting(
        "registration",
        "What gives the pose of a loop closure or in a saved map: the peaks, or learned keypoints",
        choices=("registration", "keypoints"),
    )
    grid_resolution: float = setting(
        0.25, "Side of a cell of the occupancy grid; doubled as a large map needs", "m", (0.05, 4.0)
    )
    vehicle_width: float = setting(
        2.0, "Width of the strip along the radar's path that is always free", "m", (0.0, 10.0)
    )
