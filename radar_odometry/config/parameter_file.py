"""Reads ROS parameter files, which hold presets, users' settings and a run's `config.yaml`.

The YAML is read as a tree of nodes and not as dictionaries, which would drop a repeated key.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import yaml

from radar_odometry.core.text import read_text
from radar_odometry.errors import InputError

FORMAT_VERSION = 1

# Far more than any robot's file repeats, and few enough to walk through in a moment.
_MAX_ALIASED_NODES = 100_000
_MERGE_TAG = "tag:yaml.org,2002:merge"
_NULL_TAG = "tag:yaml.org,2002:null"
# PyYAML lets Python's own errors through, for an impossible date or a mapping inside itself.
_YAML_ERRORS = (yaml.YAMLError, ValueError, LookupError, AttributeError, RecursionError)


@dataclass(frozen=True)
class Entry:
    """One parameter in a file."""

    path: Path
    line: int
    key: str
    """Dotted, and in lower case."""

    source: yaml.Node
    is_template: bool
    """Whether it stands outside every section, under an anchor (`&name`) that is used later."""

    def value(self) -> object:
        """Convert the YAML. This is done on demand, since another node's may have any form."""
        try:
            return yaml.SafeLoader("").construct_document(self.source)
        except _YAML_ERRORS as error:
            raise _invalid_yaml(self.path, error) from error


@dataclass(frozen=True)
class NodeSection:
    """What a file gives to the nodes that one name matches."""

    pattern: str
    """A full node name, perhaps with wildcards. Empty for the lines that stand under no name."""

    entries: list[Entry] = field(default_factory=list)

    @property
    def node_name(self) -> str:
        """The name without its namespace. Empty if the section is for nodes of any name."""
        name = self.pattern.rpartition("/")[2]
        return "" if name in ("*", "**") else name

    def applies_to(self, node: str) -> bool:
        """Match a full node name as ROS does: `*` is one part of it, and `**` any number."""
        wildcards = {"*": "/[^/]+", "**": "(/[^/]+)*"}
        parts = (self.pattern or "/**").split("/")[1:]
        expression = "".join(wildcards.get(part, f"/{re.escape(part)}") for part in parts)
        return re.fullmatch(expression, node) is not None


def read_sections(path: Path) -> list[NodeSection]:
    """The file's sections, in the order in which ROS applies them: that of first appearance."""
    text = read_text(path)
    sections: dict[str, NodeSection] = {}
    try:
        reader = _Reader(text, path)
        for pattern, entry in reader.entries():
            section = sections.setdefault(pattern, NodeSection(pattern))
            if entry is not None:
                section.entries.append(entry)
    except InputError:
        raise
    except _YAML_ERRORS as error:
        raise _invalid_yaml(path, error) from error
    return list(sections.values())


def read_parameters(path: Path) -> dict[str, object]:
    """Every value of a file that is written for one node, by dotted key."""
    entries = (entry for section in read_sections(path) for entry in section.entries)
    values = {entry.key: entry.value() for entry in entries}
    check_version(values.pop("format_version", FORMAT_VERSION), str(path))
    return values


def check_version(version: object, source: str) -> None:
    """Refuse settings that were written for another release's format."""
    if str(version) != str(FORMAT_VERSION):
        raise InputError(
            f"{source} has settings format {version}, and this release reads format "
            f"{FORMAT_VERSION}; upgrade radar_odometry"
        )


def full_name(*parts: str) -> str:
    """Join namespaces and a node's name, each with or without its slashes."""
    return "/" + "/".join(name for part in parts for name in part.split("/") if name)


class _Reader:
    """Walks through the documents of one file."""

    def __init__(self, text: str, path: Path) -> None:
        self._path = path
        self._sizes: dict[yaml.Node, int] = {}
        self._reused: set[yaml.Node] = set()
        documents = yaml.compose_all(text, yaml.SafeLoader)
        self._documents = [document for document in documents if document.tag != _NULL_TAG]
        if {type(document) for document in self._documents} != {yaml.MappingNode}:
            raise InputError(f"{path} must hold settings, as lines of the form 'name: value'")
        expanded_size = sum(map(self._measure, self._documents))
        if expanded_size - len(self._sizes) > _MAX_ALIASED_NODES:
            raise InputError(
                f"the aliases (*name) in {path} expand to over {_MAX_ALIASED_NODES} values; "
                "write the settings out instead"
            )

    def entries(self) -> Iterator[tuple[str, Entry | None]]:
        """Each parameter with the pattern of its section. None marks the start of a section."""
        for document in self._documents:
            yield from self._walk(document, "", (), in_template=False)

    def _measure(self, node: yaml.Node) -> int:
        """Count the YAML nodes that this one expands to, and note which of them are reused."""
        if node in self._sizes:
            self._reused.add(node)
            return self._sizes[node]
        children = []
        if isinstance(node, yaml.MappingNode):
            children = [child for pair in node.value for child in pair]
        elif isinstance(node, yaml.SequenceNode):
            children = node.value
        self._sizes[node] = 1 + sum(map(self._measure, children))
        return self._sizes[node]

    def _walk(
        self, mapping: yaml.Node, pattern: str, parents: tuple[str, ...], in_template: bool
    ) -> Iterator[tuple[str, Entry | None]]:
        """The keys above `ros__parameters` name a node, and those below it a parameter."""
        for key, value in _pairs(mapping):
            names = (*parents, str(key.value).strip())
            is_nested = isinstance(value, yaml.MappingNode)
            # The value of an alias is the anchor's node, which stands earlier in the file.
            is_anchor = value in self._reused and value.start_mark.index > key.start_mark.index
            is_template = not pattern and (in_template or is_anchor)
            if names[-1].lower() == "ros__parameters" and (is_nested or value.tag == _NULL_TAG):
                node = pattern or (full_name(*parents) if parents else "")
                yield node, None
                if is_nested:
                    yield from self._walk(value, node, (), in_template=False)
            elif is_nested:
                yield from self._walk(value, pattern, names, is_template)
            else:
                line = key.start_mark.line + 1
                yield pattern, Entry(self._path, line, ".".join(names).lower(), value, is_template)


def _pairs(mapping: yaml.Node) -> list[tuple[yaml.Node, yaml.Node]]:
    """A mapping's keys and values, with its repeats, and with what its merge keys (`<<`) add."""
    if not isinstance(mapping, yaml.MappingNode):
        raise yaml.YAMLError(f"line {mapping.start_mark.line + 1} is merged, but is no mapping")
    for key, _ in mapping.value:
        if not isinstance(key, yaml.ScalarNode):
            raise yaml.YAMLError(f"the key on line {key.start_mark.line + 1} is not a name")
    pairs = [(key, value) for key, value in mapping.value if key.tag != _MERGE_TAG]
    merges = [value for key, value in mapping.value if key.tag == _MERGE_TAG]
    for merge in merges:
        for source in merge.value if isinstance(merge, yaml.SequenceNode) else [merge]:
            taken = {key.value for key, _ in pairs}
            pairs = [pair for pair in _pairs(source) if pair[0].value not in taken] + pairs
    return pairs


def _invalid_yaml(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}")
