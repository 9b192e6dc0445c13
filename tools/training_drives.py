"""Simulates the drives that the shipped weights are trained and validated on.

Usage: python -m tools.training_drives FOLDER
"""

import sys
from pathlib import Path

from radar_odometry.io.datasets.oxford import write_sequence
from radar_odometry.simulation import Drive, DriveConfig

# Many short drives, so that no world and no radar is seen for long. The lists' lengths have no
# common factor, so every scene meets every sensor. The benchmark's seeds are below 1000.
SCENES = (
    *("town", "parkland", "suburb", "rural", "town", "parkland"),
    *("highway", "suburb", "terraces", "parkland", "suburb"),
)
SENSORS = ("oxford", "radiate", "mulran", "radiate", "boreas", "radiate", "boreas_upgraded")
LENGTHS = {
    "town": 55.0,
    "terraces": 50.0,
    "suburb": 90.0,
    "parkland": 90.0,
    "rural": 100.0,
    "highway": 150.0,
}
SEEDS = {"train": range(1000, 1120), "validation": range(2000, 2012)}


def drive_config(seed: int) -> DriveConfig:
    """Four drives of five have clutter and tilt. Times and azimuths are exact on all."""
    scene = SCENES[seed % len(SCENES)]
    is_realistic = seed % 5 > 0
    return DriveConfig(
        scene,
        SENSORS[seed % len(SENSORS)],
        LENGTHS[scene],
        seed,
        traffic=0.7 * (seed % 4),
        randomize=True,
        fitted_radar=is_realistic,
        clutter=1.0 * is_realistic,
        tilt=0.9 * is_realistic,
    )


def main(folder: Path) -> None:
    for split, seeds in SEEDS.items():
        for config in map(drive_config, seeds):
            drive = Drive(config)
            name = f"{config.scene}-{config.sensor}-{config.seed}"
            write_sequence(folder / split / name, drive, drive.truth)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
