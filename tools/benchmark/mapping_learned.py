"""The figures of place recognition and of closures from learned keypoints, as Markdown."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from radar_odometry.simulation import DriveConfig
from tools.benchmark import mapping_drives as drives
from tools.benchmark import mapping_places as places
from tools.benchmark import mapping_scores as scores
from tools.benchmark.mapping import localisation_section, loops_section, real_section, section
from tools.benchmark.real_drive import DRIVE
from tools.benchmark.workers import one_for_each_core

PLACES = DriveConfig("town", length=3000.0, seed=2, loops=True)
_KEYPOINTS = "mapping.closures=keypoints"
DRIVES = {
    "suburb": (
        DriveConfig("suburb", length=1800.0, seed=3, loops=True),
        f"under_the_radar {_KEYPOINTS} mapping.embedding=dense",
    ),
    "look-alike streets": (
        DriveConfig("terraces", length=1200.0, seed=4, loops=True),
        f"orora {_KEYPOINTS}",
    ),
}
_STARTS = 3
_REAL_METHOD = f"scan_to_map {_KEYPOINTS}"

Rows = list[list[Any]]


def measure() -> str:
    data = os.environ.get("RADAR_ODOMETRY_TEST_DATA")
    with one_for_each_core() as pool:
        retrievals = [pool.submit(_simulated_rows)]
        jobs = {
            name: pool.submit(drives.mapped, c, [m], _STARTS) for name, (c, m) in DRIVES.items()
        }
        real = {}
        if data:
            retrievals.append(pool.submit(_real_rows, Path(data) / DRIVE))
            real[_REAL_METHOD] = pool.submit(drives.real, Path(data), _REAL_METHOD)
        recalls, matches = zip(*(job.result() for job in retrievals), strict=True)
        results = {
            (f"{name}, {DRIVES[name][0].length / 1e3:g} km", method): result
            for name, job in jobs.items()
            for method, result in job.result().items()
        }
        sections = [
            _places_section([row for rows in recalls for row in rows]),
            _matches_section([row for rows in matches for row in rows]),
            loops_section(results),
            localisation_section(results),
            real_section({method: job.result() for method, job in real.items()}),
        ]
    return "\n".join(sections)


def _simulated_rows() -> tuple[Rows, Rows]:
    retrieval = places.Retrieval.simulated(PLACES)
    ways = {"simulated": False, "simulated, the other way": True}
    recalls = [row for name, way in ways.items() for row in _recall_rows(retrieval, name, way)]
    return recalls, [_match_row(retrieval, name, way) for name, way in ways.items()]


def _real_rows(drive: Path) -> tuple[Rows, Rows]:
    retrieval = places.Retrieval.real(drive)
    return _recall_rows(retrieval, "real", False), [_match_row(retrieval, "real", False)]


def _recall_rows(retrieval: places.Retrieval, name: str, opposed: bool) -> Rows:
    rows = []
    for key in retrieval.stored.embeddings:
        queries, recalls = retrieval.recall(key, opposed)
        settings = [f"`{value}`" if value else "" for value in key]
        rows.append([name, *settings, queries, *(f"{recall:.0%}" for recall in recalls)])
    return rows


def _match_row(retrieval: places.Retrieval, name: str, opposed: bool) -> list[Any]:
    shares, errors = retrieval.keypoint_trials(opposed)
    metres, degrees = scores.mismatch(errors, np.eye(3))
    is_right = (metres < scores.FALSE_METRES) & (degrees < scores.FALSE_DEGREES)
    mean = f"{metres[is_right].mean():.2f} m, {degrees[is_right].mean():.2f}°"
    cells = [f"{share:.0%}" for share in shares.mean(axis=0)]
    return [name, *cells, f"{is_right.sum()} of {len(errors)}", mean]


def _places_section(rows: Rows) -> str:
    return section(
        "Place recognition",
        "Recall at N is the share of queries with one of their N most similar keyframes within "
        "5 m. Keyframes are 5 m apart. The pooling was chosen on another simulated drive.\n\n"
        f"- **Simulated:** the queries are from a second {PLACES.length / 1e3:g} km drive through "
        "a town. For the other way, nearby keyframes that face any other way are hidden.\n"
        "- **Real:** the RADIATE drive (Sheeny et al.), which revisits no place. The queries are "
        "scans between its keyframes, every other one turned by a random angle. That is easier "
        "than a revisit. `scan_to_map` gives their poses.",
        f"Data | Embedding | Pooling | Queries | {' | '.join(f'N = {n}' for n in places.COUNTS)}",
        rows,
    )


def _matches_section(rows: Rows) -> str:
    return section(
        "Keypoint matches",
        "A keyframe's keypoints are sought over the whole image of a query within 5 m, from the "
        f"drives above. The shares are of matches within {places.RIGHT_MATCH:g} m, by the angle "
        "between the two images. The poses are from keypoints alone, with no guess and no "
        "verification; a right one is within 1 m and 2°.",
        f"Data | {' | '.join(f'{angle}°' for angle in places.VIEW_DEGREES)} | Right poses | "
        "Their mean error",
        rows,
    )
