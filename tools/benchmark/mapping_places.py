"""How well each embedding recognises places, as in Under the Radar IV-B2.

`python -m tools.benchmark.mapping_places` prints the thresholds of full precision on the
validation drive, which are `FULL_PRECISION` in radar_odometry/mapping/embeddings.py.
"""

from dataclasses import dataclass, replace

import numpy as np

from radar_odometry.config import Config
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import yaw_of
from radar_odometry.frontends.learned.front_end import Learned
from radar_odometry.mapping.alignment import SEARCH_RADIUS
from radar_odometry.mapping.embeddings import FULL_PRECISION, polar_embedding
from radar_odometry.mapping.keyframe import deskewed_peaks
from radar_odometry.mapping.pooling import pooled_descriptors
from radar_odometry.simulation import Drive, DriveConfig
from tools.benchmark.mapping_scores import SAME_PLACE, recall_at, separations

VALIDATION = DriveConfig(scene="town", length=2000.0, seed=103, loops=True)
COUNTS = (1, 3, 10, 25)
_QUERY_SPACING = 12.0  # metres


@dataclass(frozen=True)
class Retrieval:
    """A second visit's scans (rows) against a first visit's (columns)."""

    cosines: dict[str, Floats]
    metres: Floats
    turns: Floats

    @classmethod
    def on(cls, config: DriveConfig) -> "Retrieval":
        """The network runs once for both of its embeddings."""
        settings = Config.load({"method": "hero"})
        network = Learned(settings.learned)
        stored, stored_poses = _embedded(Drive(config), settings.mapping.keyframe_distance, network)
        asked, poses = _embedded(Drive(replace(config, visit=1)), _QUERY_SPACING, network)
        cosines = {kind: asked[kind] @ stored[kind].T for kind in asked}
        turns = yaw_of(poses)[:, None] - yaw_of(stored_poses)
        return cls(cosines, separations(poses, stored_poses), turns)

    def recall(self, kind: str, opposed: bool) -> tuple[int, list[float]]:
        """The number of queries, and recall at `COUNTS`.

        `opposed` hides the nearby scans that do not face the other way.
        """
        hidden = opposed & (self.metres < 50.0) & (np.cos(self.turns) > -0.5)
        metres = np.where(hidden, np.inf, self.metres)
        asked = (metres < SAME_PLACE).any(axis=1)
        cosines = np.where(hidden, -np.inf, self.cosines[kind])
        return int(asked.sum()), recall_at(COUNTS, cosines, metres, asked) if asked.any() else []

    def threshold(self, kind: str) -> float:
        """The highest cosine of two scans that are too far apart for a closure."""
        return float(self.cosines[kind][self.metres > SEARCH_RADIUS].max())

    def above_threshold(self, kind: str) -> tuple[int, int]:
        """How many queries' best matches pass the shipped threshold, and how many are right."""
        best = self.cosines[kind].argmax(axis=1)[:, None]
        passes = np.take_along_axis(self.cosines[kind], best, axis=1) >= FULL_PRECISION[kind]
        is_right = np.take_along_axis(self.metres, best, axis=1) <= SEARCH_RADIUS
        return int(passes.sum()), int((passes & is_right).sum())


def _embedded(drive: Drive, spacing: float, network: Learned) -> tuple[dict[str, Floats], Floats]:
    along, twists = drive.truth.distances(), drive.twists()
    indices = np.unique(np.searchsorted(along, np.arange(0.0, along[-1], spacing)))
    rows: dict[str, list[Floats]] = {kind: [] for kind in ("polar", *FULL_PRECISION)}
    for index in indices:
        scan = drive.scan(index)
        features = network.describe(scan, twists[index])
        rows["polar"].append(polar_embedding(scan, deskewed_peaks(scan, twists[index])))
        for kind in FULL_PRECISION:
            rows[kind].append(pooled_descriptors(features, kind))
    return {kind: np.array(row) for kind, row in rows.items()}, drive.truth.poses[indices]


if __name__ == "__main__":
    retrieval = Retrieval.on(VALIDATION)
    for name in retrieval.cosines:
        recalls = [retrieval.recall(name, opposed) for opposed in (False, True)]
        print(f"{name}: threshold {retrieval.threshold(name):.5f}; queries and recall {recalls}")
