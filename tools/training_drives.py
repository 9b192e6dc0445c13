"""Simulates the drives that the shipped weights are trained and validated on.

Usage: python -m tools.training_drives FOLDER
"""

import sys
from pathlib import Path

from radar_odometry.io.datasets.oxford import write_sequence
from radar_odometry.simulation import Drive, DriveConfig

# Many short drives, so that no world and no radar is seen for long. The lists' lengths have no
# common factor, so every scene meets every sensor. The benchmark's seeds are below 1000.
SCENES = ("town", "suburb", "town", "suburb", "highway", "town", "suburb", "terraces", "rural")
SENSORS = ("oxford", "mulran", "radiate", "boreas", "oxford", "radiate", "boreas_upgraded")
LENGTHS = {"town": 70.0, "terraces": 60.0, "suburb": 130.0, "rural": 100.0, "highway": 150.0}
SEEDS = {"train": range(1000, 1063), "validation": range(2000, 2009)}


def main(folder: Path) -> None:
    for split, seeds in SEEDS.items():
        for seed in seeds:
            scene, sensor = SCENES[seed % len(SCENES)], SENSORS[seed % len(SENSORS)]
            traffic = float(seed % 4) * 0.7
            drive = Drive(
                DriveConfig(scene, sensor, LENGTHS[scene], seed, traffic=traffic, randomize=True)
            )
            write_sequence(folder / split / f"{scene}-{sensor}-{seed}", drive, drive.truth)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
