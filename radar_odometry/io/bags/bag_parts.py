"""The topics and messages of a recording that is one bag, or is split into several files."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from radar_odometry.errors import InputError
from radar_odometry.io.bags.bag_file import BagFile, is_bag
from radar_odometry.io.bags.splits import Part, parts_around, whole_path


class BagParts:
    """Reads the parts in order, and opens one at a time.

    Args:
        path: A bag, one part of a split recording, or the `whole_path` of all its parts.

    Attributes:
        types: The name of the message type of each topic that has messages in any part.
        kinds: What each of those topics carries.
        counts: The number of messages on each, in the parts that `path` names.
        duration: The length of those parts, in seconds.
        notes: What was joined, and what is missing.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        parts = parts_around(path)
        if not parts:
            self._named = [BagFile(path)]
            self._all = self._named
        elif path.exists():
            self._named = [BagFile(path)]
            self._all, _ = _open_readable(parts)
            whole = path.parent if is_bag(path.parent) else whole_path(parts)
            self.notes.append(
                f"only this part of a recording of {len(parts)} files is read; to read them all, "
                f"give {whole}"
            )
        else:
            self._all, errors = _open_readable(parts)
            if not self._all:
                raise errors[0]
            self._named = self._all
            self.notes += _describe_parts(parts)
            self.notes += [f"a part is left out: {error}" for error in errors]
        self.types = {topic: name for file in self._all for topic, name in file.types.items()}
        self.kinds = {topic: kind for file in self._all for topic, kind in file.kinds.items()}
        self.counts = sum((Counter(file.counts) for file in self._named), Counter[str]())
        lengths_ns = [file.end_ns - file.start_ns for file in self._named if file.counts]
        self.duration = sum(lengths_ns) * 1e-9

    def topics_of(self, type_name: str) -> list[str]:
        """The topics of one type."""
        return [topic for topic, name in self.types.items() if name == type_name]

    def messages(self, *topics: str) -> Iterator[tuple[str, int, Any]]:
        """Yield (topic, nanoseconds of recording, message) in order. A damaged message is None."""
        return _messages(self._named, topics)

    def latched(self, topic: str) -> Iterator[Any]:
        """Yield a topic's whole messages from every part, since it may be sent only once."""
        return (message for _, _, message in _messages(self._all, (topic,)) if message)


def _messages(files: list[BagFile], topics: tuple[str, ...]) -> Iterator[tuple[str, int, Any]]:
    for file in files:
        if any(topic in file.counts for topic in topics):
            yield from file.messages(*topics)


def _open_readable(parts: list[Part]) -> tuple[list[BagFile], list[InputError]]:
    """Open the parts that can be read, and collect the errors of the others."""
    files = []
    errors = []
    for part in parts:
        try:
            files.append(BagFile(part.path))
        except InputError as error:
            errors.append(error)
    return files, errors


def _describe_parts(parts: list[Part]) -> Iterator[str]:
    first = parts[0].path.name
    last = parts[-1].path.name
    yield f"{len(parts)} files are read as one recording, from {first} to {last}"
    for earlier, later in pairwise(parts):
        if later.number > earlier.number + 1:
            yield f"the part after {earlier.path.name} is missing, so the scans have a gap"
