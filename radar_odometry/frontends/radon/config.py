"""Settings of front end `radon`. The symbols are those of R³O's Table I."""

from dataclasses import dataclass

from radar_odometry.core.settings import Section, setting
from radar_odometry.errors import InputError


@dataclass(frozen=True)
class RadonConfig(Section):
    """Phase correlation of Radon slices and of Cartesian images."""

    strongest: int = setting(120, "k: bins kept on each ray", "", (1, 2000))
    threshold: int = setting(20, "The power that a kept bin exceeds", "counts", (0, 200))
    road_half_width: float = setting(
        5.0, "Echoes this near the x axis may be traffic, and count for less", "m", (0.0, 30.0)
    )
    resolution: float = setting(0.39, "Pixel size of the Cartesian image", "m", (0.1, 2.0))
    image_size: int = setting(512, "Side of the Cartesian image", "pixels", (256, 1024))
    slices: int = setting(55, "Radon slices, at displacements 0, 1, 2 and so on", "", (3, 512))
    rotation_cutoff: float = setting(0.3, "κ: share of a slice's band to use", "", (0.05, 1.0))
    translation_cutoff: float = setting(0.6, "κ: the same for the image", "", (0.1, 1.0))
    outlier_removal: bool = setting(True, "Drop rotation candidates far from their median")
    outlier_threshold: float = setting(1.5, "ζ: how far that is, in robust sigmas", "", (1.0, 10.0))
    subtract_floor: bool = setting(
        True, "`threshold` is above the noise floor, and only the excess is kept"
    )
    fade: float = setting(0.3, "Outer share of the image over which echoes fade", "", (0.0, 1.0))
    average_bins: bool = setting(True, "Average the bins within a pixel, rather than sample them")
    padding: bool = setting(True, "For the rotation, halve the image's resolution and pad it")
    line_sums: bool = setting(False, "Sum the slices along lines, which is slower than by circles")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.slices > (most := (self.image_size + 1) // 2):
            raise InputError(
                f"radon.slices must be at most {most}, half of radon.image_size, not {self.slices}"
            )
