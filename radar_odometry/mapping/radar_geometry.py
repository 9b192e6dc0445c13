"""Which geometry to read scans with, in a map that was made with another than the radar's."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from radar_odometry.scan import Scan
from radar_odometry.sensors import AZIMUTH_ERRORS, GEOMETRY, Sensor

_TRIAL_SCANS = 8
# The presets of the releases that recorded no geometry mostly had no corrections.
_UNCORRECTED = dict.fromkeys(("range_offset", *AZIMUTH_ERRORS), 0.0)


def geometry_of(sensor: Sensor) -> dict[str, float]:
    """The sensor's values that a map records."""
    return {name: getattr(sensor, name) for name in GEOMETRY}


def describe_geometry(geometry: Mapping[str, float]) -> str:
    """The values as the settings that give them."""
    return ", ".join(f"radar.{name}={value:g}" for name, value in geometry.items())


class GeometryChoice:
    """Tries the first scans that are found in a saved map both ways, and keeps the better.

    If the same radar has been calibrated anew, the map is bent by the old errors, and scans fit it
    best with those. Another vehicle's radar needs its own values. Only the scans tell which it is.

    Args:
        recorded: The map's geometry; empty if it has none.
    """

    def __init__(self, recorded: Mapping[str, float]) -> None:
        self.note = ""
        """What the user should know, once the choice is made."""
        self._is_recorded = bool(recorded)
        self._of_map: dict[str, Any] = dict(recorded or _UNCORRECTED)
        self._gains: list[float] = []
        """By how much each trial scan scored better with the map's geometry."""
        self._uses_maps = False

    def applied(self, scan: Scan) -> Scan:
        """The scan with the geometry that is chosen so far."""
        return self._with_maps(scan) if self._uses_maps else scan

    def alternate(self) -> None:
        """Take the other geometry after a search that found nothing, unless scans have chosen."""
        if not self._gains:
            self._uses_maps = not self._uses_maps

    def try_both(self, scan: Scan, score: Callable[[Scan], float]) -> None:
        """Weigh a scan whose place is known, by a function that scores its fit to the map there."""
        own = geometry_of(scan.sensor)
        differing = {name: value for name, value in self._of_map.items() if value != own[name]}
        if not differing or len(self._gains) == _TRIAL_SCANS:
            return
        self._gains.append(score(self._with_maps(scan)) - score(scan))
        self._uses_maps = sum(self._gains) > 0
        difference = (
            f"the map was made with {describe_geometry(differing)}, and the radar has "
            f"{describe_geometry({name: own[name] for name in differing})}"
        )
        if self._uses_maps:
            self.note = (
                f"{difference}; the map's values fit better and are used with it, as for one radar "
                "that was calibrated since; a new map would be more exact"
            )
        elif self._is_recorded:
            self.note = f"{difference}; its own fit better and are used, as for another radar"
        else:
            self.note = ""

    def _with_maps(self, scan: Scan) -> Scan:
        return replace(scan, sensor=replace(scan.sensor, **self._of_map))
