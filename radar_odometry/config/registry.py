"""Every front end and back end, by name: ours, and those that other packages register.

The valid pairs, the settings, the nodes' parameters, the tests and the benchmarks follow from it.
"""

import warnings
from collections.abc import Mapping
from dataclasses import is_dataclass
from importlib.metadata import entry_points
from typing import TypeVar

from radar_odometry.backends import local_map, orientation_graph, sliding_window
from radar_odometry.backends.pairwise import gnc_acote, mc_ransac, ransac, weighted_svd
from radar_odometry.core.protocols import BackEndPart, FrontEndPart
from radar_odometry.core.settings import Section
from radar_odometry.frontends import cen_orb, learned, peaks, radon

Part = TypeVar("Part", FrontEndPart, BackEndPart)

FRONT_ENDS = {
    "learned": learned.PART,
    "cen_orb": cen_orb.PART,
    "radon": radon.PART,
    "peaks": peaks.PART,
}
BACK_ENDS = {
    "sliding_window": sliding_window.PART,
    "gnc_acote": gnc_acote.PART,
    "ransac": ransac.PART,
    "mc_ransac": mc_ransac.PART,
    "weighted_svd": weighted_svd.PART,
    "orientation_graph": orientation_graph.PART,
    "local_map": local_map.PART,
}

# Sections of `Config` and of training that belong to no part.
_RESERVED_SECTIONS = frozenset(["radar", "source", "motion", "mapping", "train"])


def part_sections() -> dict[str, type[Section]]:
    """The sections of settings that the registered parts declare, by name."""
    settings = [part.settings for part in FRONT_ENDS.values()]
    settings += [part.settings for part in BACK_ENDS.values()]
    return {name: section for sections in settings for name, section in sections.items()}


def _register_entry_points(group: str, kind: type[Part], parts: dict[str, Part]) -> None:
    """Add other packages' parts to `parts`. A faulty one is left out with a warning."""
    for entry in entry_points(group=group):
        try:
            part = entry.load()
            if not isinstance(part, kind):
                raise TypeError(f"it is a {type(part).__name__}, not a {kind.__name__}")
            if entry.name in parts or entry.name != entry.name.lower():
                raise ValueError("its name must be new, and in lower case")
            _check_sections(part.settings)
        except Exception as error:  # Another package's fault must not stop our own methods.
            warnings.warn(
                f"{group} '{entry.name}' ({entry.value}) is left out: {error}", stacklevel=1
            )
        else:
            parts[entry.name] = part


def _check_sections(sections: Mapping[str, type[Section]]) -> None:
    known = part_sections()
    for name, section in sections.items():
        if name in _RESERVED_SECTIONS or known.get(name, section) is not section:
            raise ValueError(f"there is a section of settings named '{name}' already")
        if not (is_dataclass(section) and issubclass(section, Section)):
            raise TypeError(f"section '{name}' must be a Section with @dataclass(frozen=True)")
        section()  # Checks its defaults.


OWN_SECTIONS = frozenset(part_sections())
"""The names of the sections that this package's parts declare."""

_register_entry_points("radar_odometry.front_ends", FrontEndPart, FRONT_ENDS)
_register_entry_points("radar_odometry.back_ends", BackEndPart, BACK_ENDS)

BACK_ENDS_FOR = {
    front_name: tuple(name for name, back in BACK_ENDS.items() if back.takes is front.yields)
    for front_name, front in FRONT_ENDS.items()
}
"""The back ends that can use what each front end yields."""
