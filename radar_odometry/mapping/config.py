"""Settings of mapping and localisation."""

from dataclasses import dataclass

from radar_odometry.core.settings import Section, scaled_length, setting


@dataclass(frozen=True)
class MappingConfig(Section):
    """Keyframes, how their places are recognised, how loops are closed, the grid, and GNSS."""

    # A boat covers little of its scene, so the full scale would leave a map with few scans in it.
    keyframe_distance: float = scaled_length(5.0, "Distance between keyframes", (1.0, 2000.0), 0.5)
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
    grid_resolution: float = scaled_length(
        0.25, "Side of a cell of the occupancy grid, doubled as a large map needs", (0.05, 100.0)
    )
    vehicle_width: float = setting(
        2.0, "Width of the strip along the radar's path that is always free", "m", (0.0, 10.0)
    )
    gnss_bends_map: bool = setting(
        True, "Let GNSS fixes correct the map's shape, not only place it"
    )
    gnss_sigma: float = setting(1.5, "Error of a fix that states none", "m", (0.01, 100.0))
    gnss_antenna_x: float = setting(
        0.0, "The antenna's place ahead of the radar, if no TF gives it", "m", (-50.0, 50.0)
    )
    gnss_antenna_y: float = setting(0.0, "Likewise, to the left", "m", (-50.0, 50.0))
    gnss_time_offset: float = setting(
        0.0, "A fix's stamp minus the radar's; the rest is found, within 40 s", "s", (-4e9, 4e9)
    )
