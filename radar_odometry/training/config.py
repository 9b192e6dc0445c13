"""Settings of a training run. The network's own are the method's `learned.*`."""

from dataclasses import dataclass

from radar_odometry.core.settings import Section, setting
from radar_odometry.errors import InputError
from radar_odometry.frontends.learned.config import DETECTOR_STRIDE, STRIDES, WEIGHT_STRIDE


@dataclass(frozen=True)
class TrainConfig(Section):
    """How to train."""

    steps: int = setting(4000, "Windows to learn from, in each process", "", (1, 10**8))
    seed: int = setting(0, "Fixes the first weights and every sample", "", (0, 2**31))
    learning_rate: float = setting(
        1e-3, "Adam's highest rate; the papers use 1e-5", "", (1e-8, 1.0)
    )
    crop_size: int = setting(
        160, "Side of the part of each scan that is used", "pixels", (64, 2048)
    )
    search_window: int = setting(
        16, "Side of the square that a match is sought in", "pixels", (8, 2048)
    )
    temperature: float = setting(
        100.0, "Takes the place of learned.temperature in training", "", (1.0, 1000.0)
    )
    rotation: float = setting(0.15, "Largest random turn between two scans", "rad", (0.0, 3.1416))
    detector_stride: int = setting(
        DETECTOR_STRIDE, "Where the detector's decoder ends; the papers' is 1", "pixels", (1, 4)
    )
    weight_stride: int = setting(
        WEIGHT_STRIDE, "Where the weights' decoder ends; the papers' is 1", "pixels", (1, 4)
    )
    degrees_of_freedom: float = setting(
        3.0, "HERO: of the Student's t likelihood; 1e6 is the paper's Gaussian", "", (1.0, 1e6)
    )
    mahalanobis_gate: float = setting(
        100.0, "HERO: matches beyond this squared distance teach nothing", "", (1.0, 1e12)
    )
    any_angle_share: float = setting(
        0.25, "Under the Radar: share of pairs that are turned by any angle", "", (0.0, 1.0)
    )
    match_loss: float = setting(
        1.0, "Under the Radar: weight of each match's own error; the paper has 0", "", (0.0, 100.0)
    )
    validate_every: int = setting(250, "Steps between validations and checkpoints", "", (1, 10**8))
    validation_windows: int = setting(32, "Windows in one validation", "", (1, 10**5))

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("detector_stride", "weight_stride"):
            if getattr(self, key) not in STRIDES:
                raise InputError(f"train.{key} must be 1, 2 or 4, not {getattr(self, key)}")
