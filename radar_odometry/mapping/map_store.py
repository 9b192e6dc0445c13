"""The file that the mapping node loads its map from, and saves it to again and again."""

import shutil
from pathlib import Path

from radar_odometry.core.atomic import check_writable
from radar_odometry.errors import InputError
from radar_odometry.mapping.keyframe import Map
from radar_odometry.mapping.map_file import read_map, write_map


class MapStore:
    """Loads the map if the file exists. Otherwise the file must be one that can be made.

    Args:
        path: The map's file; None if there is none.
        is_read_only: Whether it must never be written.
    """

    def __init__(self, path: Path | None, is_read_only: bool) -> None:
        self.path = path
        self.saved = read_map(path) if path and (is_read_only or path.exists()) else None
        self.refusal = ""
        """Why the map cannot be saved; empty if it can."""
        self._written = _version_of(self.saved) if self.saved else None
        self._has_backup = False
        if path is None:
            self.refusal = "map_path is empty; start the node with the path of the map's file"
            if is_read_only:
                raise InputError("read_only needs the map_path of a saved map")
        elif is_read_only:
            self.refusal = f"{path} is read-only, as the parameter read_only says"
        else:
            try:
                check_writable(path)
            except InputError as error:
                if not self.saved:
                    raise
                self.refusal = str(error)

    def is_behind(self, map_: Map) -> bool:
        """Whether the file can be written, and lacks something that the map has."""
        return not self.refusal and len(map_) > 0 and _version_of(map_) != self._written

    def write(self, map_: Map) -> Path:
        """Write the map, and return where. The first file that this replaces is kept as `.bak`."""
        if self.refusal or self.path is None:
            raise InputError(self.refusal)
        if not self._has_backup and self.path.exists():
            backup = self.path.with_name(f"{self.path.name}.bak")
            try:
                shutil.copy2(self.path, backup)
            except OSError as error:
                raise InputError(f"cannot write {backup}: {error.strerror}") from error
            self._has_backup = True
        write_map(self.path, map_)
        self._written = _version_of(map_)
        return self.path


def _version_of(map_: Map) -> tuple[object, ...]:
    """What changes whenever a map does. Both are compared by identity."""
    return map_.keyframes[-1], map_.georeference
