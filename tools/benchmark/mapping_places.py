"""How well each embedding recognises places (Under the Radar IV-B2), and how keypoints match.

`python -m tools.benchmark.mapping_places` prints the recall on the validation drive, on which the
pooling in radar_odometry/mapping/pooling.py was chosen.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from radar_odometry import Odometry, Scan, open_sequence
from radar_odometry.config import Config
from radar_odometry.core.arrays import Floats
from radar_odometry.core.geometry import between, rotation, se2, transform, yaw_of
from radar_odometry.mapping.describer import network_settings
from radar_odometry.mapping.embeddings import polar_embedding
from radar_odometry.mapping.keyframe import LearnedKeypoints, deskewed_peaks
from radar_odometry.mapping.keypoint_fit import search_poses, solve_pose
from radar_odometry.mapping.network import LearnedScan, MapNetwork
from radar_odometry.mapping.pooling import pooled_embedding
from radar_odometry.simulation import Drive, DriveConfig
from tools.benchmark import mapping_scores as scores

VALIDATION = DriveConfig(scene="town", length=2000.0, seed=103, loops=True)
COUNTS = (1, 3, 10, 25)
VIEW_DEGREES = (0, 15, 45, 90, 180)
RIGHT_MATCH = 1.0
"""Metres within which a keypoint's match is right."""
_POOLED = [(kind, pooling) for pooling in ("rings", "max") for kind in ("dense", "keypoints")]
_QUERY_SPACING = 12.0  # metres
_PAIRS = 20  # of each direction, whose keypoints are matched

Sample = tuple[Scan, Floats, Floats]
"""A scan, with the radar's twist and pose."""


@dataclass(frozen=True)
class Places:
    """Scans, with each kind of embedding."""

    samples: list[Sample]
    embeddings: dict[tuple[str, str], Floats]
    """(N, D) by `mapping.embedding` and `mapping.pooling`."""

    @classmethod
    def of(cls, samples: Iterable[Sample], network: MapNetwork) -> "Places":
        """The network runs once for all of its embeddings."""
        kept = list(samples)
        rows: dict[tuple[str, str], list[Floats]] = {key: [] for key in [("polar", ""), *_POOLED]}
        for scan, twist, _ in kept:
            learned = network.describe(scan, twist)
            rows["polar", ""].append(polar_embedding(scan, deskewed_peaks(scan, twist)))
            for key in _POOLED:
                rows[key].append(pooled_embedding(learned, *key))
        return cls(kept, {key: np.array(row) for key, row in rows.items()})

    @property
    def poses(self) -> Floats:
        """(N, 3, 3)."""
        return np.array([pose for _, _, pose in self.samples])


class Retrieval:
    """Queries (rows) against a map's keyframes (columns)."""

    def __init__(self, stored: Iterable[Sample], asked: Iterable[Sample]) -> None:
        self._network = MapNetwork(network_settings(Config()))
        self.stored = Places.of(stored, self._network)
        self.asked = Places.of(asked, self._network)
        self.metres = scores.separations(self.asked.poses, self.stored.poses)
        self.turn_cosines = np.cos(yaw_of(self.asked.poses)[:, None] - yaw_of(self.stored.poses))

    @classmethod
    def simulated(cls, config: DriveConfig) -> "Retrieval":
        """A second visit's scans against a first visit's."""
        stored = _spaced(Drive(config), Config().mapping.at_scale(1.0).keyframe_distance)
        return cls(stored, _spaced(Drive(replace(config, visit=1)), _QUERY_SPACING))

    @classmethod
    def real(cls, drive: Path) -> "Retrieval":
        """Scans between a drive's keyframes, every other one turned, with odometry as the truth."""
        odometry = Odometry.from_method("scan_to_map")
        stored: list[Sample] = []
        asked: list[Sample] = []
        spacing = Config().mapping.at_scale(1.0).keyframe_distance
        random = np.random.default_rng(0)
        for index, scan in enumerate(open_sequence(drive)):
            estimate = odometry.process(scan)
            pose = estimate.T_odom_radar
            if estimate.status != "tracking":
                continue
            if not stored or np.hypot(*(pose - stored[-1][2])[:2, 2]) >= spacing:
                stored.append((scan, estimate.twist, pose))
            elif index % 3 == 0:
                angle = random.uniform(-np.pi, np.pi) if len(asked) % 2 else 0.0
                twist = np.r_[rotation(-angle) @ estimate.twist[:2], estimate.twist[2]]
                asked.append((scores.turned(scan, angle), twist, pose @ se2(0.0, 0.0, angle)))
        return cls(stored, asked)

    def recall(self, key: tuple[str, str], opposed: bool) -> tuple[int, list[float]]:
        """The number of queries, and recall at `COUNTS`.

        `opposed` hides the nearby scans that do not face the other way.
        """
        hidden = opposed & (self.metres < 50.0) & (self.turn_cosines > -0.5)
        metres = np.where(hidden, np.inf, self.metres)
        asked = (metres < scores.SAME_PLACE).any(axis=1)
        cosines = self.asked.embeddings[key] @ self.stored.embeddings[key].T
        cosines = np.where(hidden, -np.inf, cosines)
        recalls = scores.recall_at(COUNTS, cosines, metres, asked) if asked.any() else []
        return int(asked.sum()), recalls

    def keypoint_trials(self, opposed: bool) -> tuple[Floats, Floats]:
        """Match keyframes into the queries nearby: any, or only those that face the other way.

        Returns:
            Each pair's shares (P, views) of right matches, in views that are `VIEW_DEGREES` off
            the keyframe's heading. And the poses (P, 3, 3) that are solved with no guess, as seen
            from the true ones; NaN where none is.
        """
        shares = []
        errors = []
        for keypoints, scan, T_keyframe_radar in self._pairs(opposed):
            views = T_keyframe_radar @ se2(0.0, 0.0, np.radians(VIEW_DEGREES))
            matches = (scan.match(keypoints, view, everywhere=True) for view in views)
            gaps = (q - transform(T_keyframe_radar, p) for q, p, _ in matches)
            shares.append([np.mean(np.hypot(*gap.T) < RIGHT_MATCH) for gap in gaps])
            guesses = search_poses(keypoints, scan, None)
            solved = solve_pose(keypoints, scan, guesses[0]) if guesses else None
            errors.append(
                between(T_keyframe_radar, solved.T) if solved else np.full((3, 3), np.nan)
            )
        return np.array(shares), np.array(errors)

    def _pairs(self, opposed: bool) -> Iterator[tuple[LearnedKeypoints, LearnedScan, Floats]]:
        metres = np.where(opposed & (self.turn_cosines > -0.5), np.inf, self.metres)
        (rows,) = np.nonzero(metres.min(axis=1) < scores.SAME_PLACE)
        for row in rows[:: max(len(rows) // _PAIRS, 1)][:_PAIRS]:
            keyframe = self.stored.samples[metres[row].argmin()]
            query = self.asked.samples[row]
            source = self._network.describe(*keyframe[:2])
            destination = self._network.describe(*query[:2])
            assert source and destination
            yield source.keypoints(), destination, between(keyframe[2], query[2])


def _spaced(drive: Drive, spacing: float) -> Iterator[Sample]:
    along = drive.truth.distances()
    twists = drive.twists()
    for index in np.unique(np.searchsorted(along, np.arange(0.0, along[-1], spacing))):
        yield drive.scan(index), twists[index], drive.truth.poses[index]


if __name__ == "__main__":
    retrieval = Retrieval.simulated(VALIDATION)
    for name in retrieval.stored.embeddings:
        print(*name, "queries and recall:", *(retrieval.recall(name, way) for way in (False, True)))
