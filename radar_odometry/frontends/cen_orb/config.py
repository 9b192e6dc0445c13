"""Settings of front end `cen_orb`."""

from dataclasses import dataclass

from radar_odometry.core.settings import Section, setting


@dataclass(frozen=True)
class CenOrbConfig(Section):
    """Hand-made keypoints and descriptors."""

    detector: str = setting("cen2018", "Keypoint detector", choices=("cen2018", "cen2019"))
    threshold: float = setting(2.0, "Cen2018: noise sigmas that a target exceeds", "", (0.5, 20.0))
    smoothing: float = setting(0.3, "Cen2018: sigma of the filter along a ray", "m", (0.05, 5.0))
    max_regions: int = setting(10000, "Cen2019: most regions to mark", "", (100, 100000))
    voxel_size: float = setting(0.6, "Keypoints within a voxel are averaged", "m", (0.01, 10.0))
    max_range: float = setting(100.0, "Farthest keypoint", "m", (10.0, 300.0))
    resolution: float = setting(0.2592, "Pixel size of the image that ORB reads", "m", (0.1, 2.0))
    patch_size: int = setting(21, "Side of ORB's patch", "pixels", (7, 63))
    ratio: float = setting(0.9, "Best over second-best descriptor distance", "", (0.1, 1.0))
    range_sigma: float = setting(0.1, "Error of a match along the ray", "m", (0.001, 5.0))
    azimuth_sigma: float = setting(0.3, "Error of a match across the ray", "°", (0.01, 20.0))
    subtract_floor: bool = setting(False, "Detect on the power above the noise floor")
    smoothing_bins: int = setting(0, "`smoothing` in bins; 0: use the metres", "", (0, 100))
    beam_centres: bool = setting(True, "Keep one detection of a target, at the centre of its power")
    image_size: int = setting(0, "Side of ORB's image; 0: to fit `max_range`", "pixels", (0, 4000))
    average_bins: bool = setting(True, "Average the bins within a pixel, rather than sample them")
    turn_descriptors: bool = setting(True, "Describe the later scan again after a sharp turn")
    queries: str = setting(
        "later", "The scan whose keypoints each seek a partner", choices=("later", "earlier")
    )
