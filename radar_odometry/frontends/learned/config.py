"""Settings of the learned front end."""

from dataclasses import dataclass

from radar_odometry.core.settings import Section, setting
from radar_odometry.errors import InputError

COARSEST_STRIDE = 16
"""Pixels in one cell of the encoder's last level, after its four 2 × 2 poolings."""
STRIDES = (1, 2, 4)
"""The cell sizes, in pixels, at which a decoder may end."""
ARCHITECTURES = ("light", "unet", "authors")
"""The kinds of network: see `KeypointNetwork`."""

# The decoders' default strides. Going on to single pixels, as the papers do, doubles the time.
DETECTOR_STRIDE = 2
WEIGHT_STRIDE = 4


@dataclass(frozen=True)
class LearnedConfig(Section):
    """Learned keypoints, descriptors and weights."""

    weights: str = setting(
        "hero", "A learned method's name, untrained, a .safetensors file, or the authors' .pt file"
    )
    weighting: str = setting(
        "matrix",
        "A match's weight: HERO's matrix or its scalar, Under the Radar's score, or none",
        choices=("matrix", "scalar", "score", "uniform"),
    )
    locations: bool = setting(True, "Learned keypoint locations; otherwise each cell's centre")
    image_size: int = setting(384, "Side of the network's input", "pixels", (64, 2048))
    resolution: float = setting(0.35, "Pixel size; the weights must match it", "m", (0.05, 2.0))
    cell_size: int = setting(16, "Side of a cell, which gives one keypoint", "pixels", (4, 64))
    temperature: float = setting(100.0, "Sharpness of the softmax match", "", (1.0, 1000.0))
    min_valid_share: float = setting(
        0.02, "A cell with a smaller share of bright pixels is skipped", "", (0.0, 1.0)
    )
    min_log_determinant: float = setting(
        2.0,
        "Keypoints with less information are dropped, but for the best few; not the authors' ones",
        "ln m⁻⁴",
        (-100.0, 100.0),
    )
    min_keypoints: int = setting(60, "How many are kept whatever their information", "", (1, 10**4))
    subtract_floor: bool = setting(
        True, "Draw the power above the noise floor, not raw; the weights must match it"
    )
    steady_view: bool = setting(True, "Keep the image's bearing, rather than turn with the radar")
    dense_match: bool = setting(False, "Take each softmax over the whole image, not over a window")
    window: int = setting(12, "Side of the square that a match is sought in", "pixels", (8, 256))
    wide_window: int = setting(24, "That side when the prediction is unsure", "pixels", (8, 256))
    window_levels: int = setting(
        5, "The encoder's levels, from the finest, that a search in a window compares", "", (1, 5)
    )
    drop_vague: bool = setting(True, "Drop a match with a flat softmax or a sigma over a metre")
    cancel_bias: bool = setting(True, "Move each keypoint to where it matches in its own scan")
    device: str = setting("auto", "auto takes CUDA if it is there", choices=("auto", "cpu", "cuda"))
    threads: int = setting(
        1, "Torch's CPU threads, for the whole process; 0 leaves them as they are", "", (0, 256)
    )
    bfloat16: bool = setting(True, "Run the network in bfloat16 on a CPU that has it")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cell_size % max(STRIDES):
            raise InputError(
                f"learned.cell_size must be a multiple of {max(STRIDES)}, not {self.cell_size}"
            )
        self.check_size("learned.image_size", self.image_size)

    def check_size(self, key: str, size: int) -> None:
        """Refuse an image side that the cells and the network's levels do not divide."""
        if size % COARSEST_STRIDE or size % self.cell_size:
            raise InputError(
                f"{key} must be a multiple of {COARSEST_STRIDE} and of learned.cell_size "
                f"({self.cell_size}), not {size}"
            )
