"""Settings of a training run. The network's own are the method's `learned.*`."""

from dataclasses import dataclass

from radar_odometry.core.settings import Section, setting, settings_of
from radar_odometry.errors import InputError
from radar_odometry.frontends.learned.config import (
    ARCHITECTURES,
    DETECTOR_STRIDE,
    STRIDES,
    WEIGHT_STRIDE,
)


@dataclass(frozen=True)
class TrainConfig(Section):
    """How to train. A method's file in `config/training/` changes these defaults."""

    steps: int = setting(4000, "Steps of Adam", "", (1, 10**8))
    seed: int = setting(0, "Fixes the first weights and every sample", "", (0, 2**31))
    learning_rate: float = setting(
        1e-3, "Adam's highest rate; the papers use 1e-5", "", (1e-8, 1.0)
    )
    schedule: str = setting(
        "cosine",
        "cosine decays the rate and freezes the batch normalisation early; constant does neither",
        choices=("cosine", "constant"),
    )
    batch_size: int = setting(1, "Windows whose gradients are averaged in a step", "", (1, 1024))
    crop_size: int = setting(
        160,
        "Side of the part of each scan that is used; at learned.image_size, the whole image",
        "pixels",
        (64, 2048),
    )
    search_window: int = setting(
        16,
        "Side of the square that a match is sought in; at train.crop_size, all of it",
        "pixels",
        (8, 2048),
    )
    temperature: float = setting(
        100.0, "Takes the place of learned.temperature in training", "", (1.0, 1000.0)
    )
    rotation: float = setting(0.15, "Largest random turn between two scans", "rad", (0.0, 3.1416))
    architecture: str = setting(
        "auto",
        "light, or the papers' unet; auto: that of --init, or else the method's",
        choices=("auto", *ARCHITECTURES),
    )
    detector_stride: int = setting(
        DETECTOR_STRIDE, "Where the detector's decoder ends; the papers' is 1", "pixels", (1, 4)
    )
    weight_stride: int = setting(
        WEIGHT_STRIDE, "Where the weights' decoder ends; the papers' is 1", "pixels", (1, 4)
    )
    encoder: bool = setting(
        True, "Train the encoder too; otherwise the descriptors stay as they are"
    )
    descriptor_loss: float = setting(
        0.0,
        "Weight of telling a keypoint's place from all others; the papers have 0",
        "",
        (0.0, 100.0),
    )
    teacher: str = setting(
        "none",
        "HERO: the method whose odometry gives the poses; none: the paper's E-step",
        choices=("none", "scan_to_map"),
    )
    pose_loss: float = setting(
        1.0, "HERO: weight of the fitted pose's error against the teacher's", "", (0.0, 100.0)
    )
    ransac: bool = setting(True, "HERO: the E-step takes RANSAC's inliers only, unlike the paper's")
    degrees_of_freedom: float = setting(
        3.0, "Of the errors' Student's t likelihood; 1e6 is HERO's Gaussian", "", (1.0, 1e6)
    )
    mahalanobis_gate: float = setting(
        100.0, "HERO: matches beyond this squared distance teach nothing", "", (1.0, 1e12)
    )
    any_angle_share: float = setting(
        0.25, "With truth or a teacher: share of pairs that are turned by any angle", "", (0.0, 1.0)
    )
    match_loss: float = setting(
        1.0, "Under the Radar: weight of each match's own error; the paper has 0", "", (0.0, 100.0)
    )
    score_loss: float = setting(
        0.0,
        "Under the Radar: weight of the scores as precisions; the paper has 0",
        "",
        (0.0, 100.0),
    )
    outlier_loss: float = setting(
        0.0,
        "Under the Radar: weight of the scores as a test of dense matches; the paper has 0",
        "",
        (0.0, 100.0),
    )
    keypoints: int = setting(
        0, "Under the Radar: learn from so many of the best keypoints; 0 takes all", "", (0, 10**4)
    )
    streaks: float = setting(
        0.0, "Under the Radar: mean number of false streaks added to a scan", "", (0.0, 100.0)
    )
    max_gap: int = setting(
        2, "With truth or a teacher: most sweeps between a pair's scans", "", (1, 20)
    )
    keep: str = setting(
        "best",
        "The weights to write: the best by validation, or the last",
        choices=("best", "last"),
    )
    validate_every: int = setting(250, "Steps between validations and checkpoints", "", (1, 10**8))
    validation_windows: int = setting(32, "Windows in one validation", "", (1, 10**5))

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("detector_stride", "weight_stride"):
            if getattr(self, key) not in STRIDES:
                raise InputError(f"train.{key} must be 1, 2 or 4, not {getattr(self, key)}")


TRAIN_SETTINGS = {f"train.{name}": declared for name, declared in settings_of(TrainConfig).items()}
