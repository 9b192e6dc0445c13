"""Where a run's `train.*` settings come from when the user does not give them."""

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


def train_config(method: str, given: Mapping[str, object], folder: Path) -> TrainConfig:
    """Complete the settings that the user has `given`.

    A run in `folder` goes on with the settings that it began with, whatever the defaults have
    become since. A new run takes the method's file in `config/training/`.
    """
    for key in given.keys() - TRAIN_SETTINGS.keys():
        raise unknown_name("setting", key, TRAIN_SETTINGS)
    recipe = PRESETS / "training" / f"{method}.yaml"
    defaults: dict[str, object] = {}
    if (folder / CHECKPOINT).exists():
        _, metadata = read_tensors(folder / CHECKPOINT, "checkpoint")
        # Version 1 knew one architecture, and so does not name it.
        defaults = {"train.architecture": "unet", **json.loads(metadata["settings"])}
    elif recipe.exists():
        defaults = read_for_command_line(recipe, SETTINGS | TRAIN_SETTINGS).values
    values: dict[str, Any] = {
        key.removeprefix("train."): TRAIN_SETTINGS[key].parsed(key, value)
        for key, value in {**defaults, **given}.items()
        if key in TRAIN_SETTINGS
    }
    return TrainConfig(**values)
