"""The drift that each method's paper reports for a sequence, in percent and degrees per 100 m.

Only the `_paper` methods have one, since the others depart from their papers. HERO: Burnett et al.
2021, table V. R³O: its paper's tables II and III. ORORA: Lim et al. 2023, table II, with the
Cen2018 detector. Under the Radar: Barnes and Posner 2020, table I.
"""

import re

_COLUMNS = ("hero_paper", "r3o_paper", "orora_paper")
_FIGURES: dict[str, tuple[tuple[float, float] | None, ...]] = {
    "2019-01-10-11-46-21": ((2.14, 0.71), (2.02, 0.57), None),
    "2019-01-10-12-32-52": ((1.77, 0.62), (1.89, 0.56), None),
    "2019-01-16-11-53-11": ((2.01, 0.61), (2.17, 0.60), None),
    "2019-01-16-13-09-37": ((1.75, 0.59), (1.95, 0.60), None),
    "2019-01-17-13-26-39": ((2.04, 0.73), (2.09, 0.58), None),
    "2019-01-18-14-14-42": ((1.83, 0.61), (2.06, 0.61), None),
    "2019-01-18-14-46-59": ((1.97, 0.65), (1.96, 0.57), None),
    "2019-01-18-15-20-12": ((2.20, 0.77), (2.18, 0.65), None),
    "DCC01": (None, (2.39, 0.43), (3.18, 0.66)),
    "DCC02": (None, (1.40, 0.34), (2.38, 0.57)),
    "DCC03": (None, (1.48, 0.41), (2.77, 0.79)),
    "KAIST01": (None, (1.89, 0.63), None),
    "KAIST02": (None, (1.55, 0.53), (3.12, 0.78)),
    "KAIST03": (None, (1.53, 0.50), (2.53, 0.57)),
    "Riverside01": (None, (1.34, 0.39), (3.51, 0.76)),
    "Riverside02": (None, (1.98, 0.53), (3.31, 0.76)),
    "Riverside03": (None, (1.81, 0.57), (2.79, 0.64)),
    "Sejong02": (None, None, (3.76, 0.67)),
    "Sejong03": (None, None, (5.07, 0.86)),
}
OXFORD_MEANS = {"under_the_radar_paper": (2.06, 0.67)}
"""For a paper that gives no figure for a single sequence: its mean over the Oxford test drives."""
_OXFORD_SUFFIX = "radar-oxford-10k"


def published_drift(method: str, sequence_name: str) -> tuple[float, float] | None:
    """The paper's figure for the sequence that a folder or a bag is named after, if it has one."""
    if method in OXFORD_MEANS and _letters(_OXFORD_SUFFIX) in _letters(sequence_name):
        return OXFORD_MEANS[method]
    for name, figures in _FIGURES.items():
        if method in _COLUMNS and _letters(name) in _letters(sequence_name):
            return figures[_COLUMNS.index(method)]
    return None


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())
