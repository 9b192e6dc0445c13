"""The papers' tables: their test sequences, and the drift in percent and degrees per 100 m.

Only the `_paper` methods have one, since the others depart from their papers.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from radar_odometry.evaluation.metrics import DEFAULT_STEP

Drift = tuple[float, float]


@dataclass(frozen=True)
class PaperTable:
    """One method's row of a table."""

    method: str
    drifts: Mapping[str, Drift]
    """By the start of each test sequence's name."""
    step: int = DEFAULT_STEP
    """Poses between the starts of drift segments."""

    def sequence_in(self, name: str) -> str | None:
        """The test sequence that a folder or a bag is named after, if any."""
        return next((key for key in self.drifts if _letters(key) in _letters(name)), None)


_HERO = {  # Burnett et al. 2021, table IV
    "2019-01-10-14-02": (1.86, 0.59),
    "2019-01-11-12-26": (1.85, 0.62),
    "2019-01-11-14-02": (1.93, 0.65),
    "2019-01-14-12-05": (1.96, 0.68),
    "2019-01-15-13-06": (1.80, 0.61),
    "2019-01-16-11-53": (2.43, 0.71),
    "2019-01-17-11-46": (2.08, 0.71),
}
_HERO_V = {  # its table V
    "2019-01-10-11-46": (2.14, 0.71),
    "2019-01-10-12-32": (1.77, 0.62),
    "2019-01-16-11-53": (2.01, 0.61),
    "2019-01-16-13-09": (1.75, 0.59),
    "2019-01-17-13-26": (2.04, 0.73),
    "2019-01-18-14-14": (1.83, 0.61),
    "2019-01-18-14-46": (1.97, 0.65),
    "2019-01-18-15-20": (2.20, 0.77),
}
_R3O_OXFORD = {  # R³O's table II
    "2019-01-10-11-46": (2.02, 0.57),
    "2019-01-10-12-32": (1.89, 0.56),
    "2019-01-16-11-53": (2.17, 0.60),
    "2019-01-16-13-09": (1.95, 0.60),
    "2019-01-17-13-26": (2.09, 0.58),
    "2019-01-18-14-14": (2.06, 0.61),
    "2019-01-18-14-46": (1.96, 0.57),
    "2019-01-18-15-20": (2.18, 0.65),
}
_R3O_MULRAN = {  # its table III
    "DCC01": (2.39, 0.43),
    "DCC02": (1.40, 0.34),
    "DCC03": (1.48, 0.41),
    "KAIST01": (1.89, 0.63),
    "KAIST02": (1.55, 0.53),
    "KAIST03": (1.53, 0.50),
    "Riverside01": (1.34, 0.39),
    "Riverside02": (1.98, 0.53),
    "Riverside03": (1.81, 0.57),
}
_ORORA = {  # Lim et al. 2023, table II, with the Cen2018 detector
    "DCC01": (3.18, 0.66),
    "DCC02": (2.38, 0.57),
    "DCC03": (2.77, 0.79),
    "KAIST02": (3.12, 0.78),
    "KAIST03": (2.53, 0.57),
    "Riverside01": (3.51, 0.76),
    "Riverside02": (3.31, 0.76),
    "Riverside03": (2.79, 0.64),
    "Sejong02": (3.76, 0.67),
    "Sejong03": (5.07, 0.86),
}
OXFORD_MEANS = {"under_the_radar_paper": (2.06, 0.67)}  # Barnes and Posner 2020, table I
"""For a paper that gives no figure for a single sequence: its mean over the Oxford test drives."""
_OXFORD_SUFFIX = "radar-oxford-10k"
_CFEAR_STEP = 10  # R³O states none, and sets its figures beside those of CFEAR's evaluator

TABLES = {
    "hero_v": PaperTable("hero_paper", _HERO_V),
    "hero": PaperTable("hero_paper", _HERO),
    # Its paper does not name its test sequences. HERO's says that it has the same.
    "under_the_radar": PaperTable(
        "under_the_radar_paper", dict.fromkeys(_HERO, OXFORD_MEANS["under_the_radar_paper"])
    ),
    "r3o_oxford": PaperTable("r3o_paper", _R3O_OXFORD, _CFEAR_STEP),
    "r3o_mulran": PaperTable("r3o_paper", _R3O_MULRAN, _CFEAR_STEP),
    "orora": PaperTable("orora_paper", _ORORA),
}
"""By their names for `--paper`."""


def published_drift(method: str, sequence_name: str, paper: str | None = None) -> Drift | None:
    """The figure for a folder's or a bag's name, from the table `paper` or the first with one."""
    if method in OXFORD_MEANS and _letters(_OXFORD_SUFFIX) in _letters(sequence_name):
        return OXFORD_MEANS[method]
    chosen = [TABLES[paper]] if paper in TABLES else []
    for table in (*chosen, *TABLES.values()):
        if table.method == method and (key := table.sequence_in(sequence_name)):
            return table.drifts[key]
    return None


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())
