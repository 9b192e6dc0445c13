"""Where a run's settings come from when the user does not give them."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from radar_odometry.config import SETTINGS
from radar_odometry.config.configuration import PRESETS
from radar_odometry.config.file_settings import read_for_command_line
from radar_odometry.errors import unknown_name
from radar_odometry.frontends.learned.weights import read_tensors
from radar_odometry.training.checkpoint import CHECKPOINT
from radar_odometry.training.config import TRAIN_SETTINGS, TrainConfig

_IMPLIED_BY_VERSION_1 = {"train.architecture": "unet", "learned.window_levels": 5}


def starting_settings(folder: Path) -> dict[str, object]:
    """What the run in `folder`, if any, began with. It keeps them when the defaults change."""
    if not (folder / CHECKPOINT).exists():
        return {}
    _, metadata = read_tensors(folder / CHECKPOINT, "checkpoint")
    return _IMPLIED_BY_VERSION_1 | json.loads(metadata["settings"])


def train_config(
    method: str, given: Mapping[str, object], started: Mapping[str, object]
) -> TrainConfig:
    """Complete the `given` settings from a started run's, or else from `config/training/`."""
    for key in given.keys() - TRAIN_SETTINGS.keys():
        raise unknown_name("setting", key, TRAIN_SETTINGS)
    recipe = PRESETS / "training" / f"{method}.yaml"
    defaults = started
    if not started and recipe.exists():
        defaults = read_for_command_line(recipe, SETTINGS | TRAIN_SETTINGS).values
    values: dict[str, Any] = {
        key.removeprefix("train."): TRAIN_SETTINGS[key].parsed(key, value)
        for key, value in {**defaults, **given}.items()
        if key in TRAIN_SETTINGS
    }
    return TrainConfig(**values)
