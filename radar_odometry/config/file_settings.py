"""Takes our parameters out of a file that may describe a whole robot."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path

from radar_odometry.config.node_settings import (
    MAPPING_NODE,
    NODE_SETTINGS,
    ODOMETRY_NODE,
    PLAYER_NODE,
    ROS_PARAMETERS,
)
from radar_odometry.config.parameter_file import (
    Entry,
    NodeSection,
    check_version,
    full_name,
    read_sections,
)
from radar_odometry.core.settings import Setting
from radar_odometry.errors import InputError, unknown_name

_OUR_NODES = (ODOMETRY_NODE, MAPPING_NODE, PLAYER_NODE)
_MISSPELLING_SIMILARITY = 0.8  # by difflib: two swapped letters in `method` give 0.83


@dataclass
class FileSettings:
    """What a file gives to one node, or to a run on the command line."""

    values: dict[str, object] = field(default_factory=dict)
    foreign: set[str] = field(default_factory=set)
    """The keys that a wildcard gives to every node, and that are none of ours."""

    warnings: list[str] = field(default_factory=list)


class ParameterFile:
    """A file's sections, and which of them apply to whom."""

    def __init__(self, path: Path, settings: Mapping[str, Setting]) -> None:
        """Read the file. `settings` are those that the nodes and the command line share."""
        self._path = path
        self._settings = settings
        self._known = {**settings, **NODE_SETTINGS}
        self._sections = read_sections(path)

    def for_node(self, node: str, default_name: str, inherit: bool = False) -> FileSettings:
        """The parameters of a running node.

        Args:
            node: Its full name.
            default_name: Its name unless it is renamed.
            inherit: Whether to start from the parameters of the odometry in its namespace.
        """
        odometry = _sibling(node, ODOMETRY_NODE)
        inherited = self._sections_of(odometry) if inherit else []
        own = [section for section in self._sections_of(node) if section not in inherited]
        found = self._merge(inherited + own)
        name = node.rpartition("/")[2]
        missed = [s.pattern for s in self._sections if s.node_name in (name, default_name)]
        if missed and not any(section.node_name for section in self._sections_of(node)):
            found.warnings.append(
                f"{self._path}: this node is {node}, so ROS does not give it the section "
                f"{' or '.join(missed)}; to use one, name it {node} or /**/{name}"
            )
        return found

    def for_command_line(self, choice: str | None) -> FileSettings:
        """The parameters of the odometry and the nodes beside it, whose work a run also does.

        Args:
            choice: The odometry's namespace or full name. None: the file must have only one.
        """
        node = self._only_odometry() if choice is None else self._chosen_odometry(choice)
        sections = self._sections_of(node)
        siblings = [_sibling(node, MAPPING_NODE), _sibling(node, PLAYER_NODE)]
        others = [s for s in self._sections_of(*siblings) if s not in sections]
        if not sections and not others:
            raise InputError(
                f"{self._path} has no section for {node}, only for "
                f"{_listed(section.pattern for section in self._sections)}; "
                f"to use one of those, write {self._path}:NAME"
            )
        found = self._merge(others + sections)
        of_others = self._merge(others).values
        found.values |= {key: of_others[key] for key in of_others if key.startswith("mapping.")}
        has_settings = found.values.keys() & self._settings.keys()
        if not has_settings and (found.foreign or len(sections) < len(self._sections)):
            found.warnings.append(f"{self._path} has no settings for {node}")
        return found

    def _sections_of(self, *nodes: str) -> list[NodeSection]:
        return [section for section in self._sections if any(map(section.applies_to, nodes))]

    def _odometry_nodes(self) -> list[str]:
        """The full names of the odometry nodes that the file tells apart."""
        sections = [s for s in self._sections if s.node_name == ODOMETRY_NODE]
        holding = [s for s in self._sections if s.pattern and self._holds_our_settings(s)]
        if sections:
            sections += [section for section in holding if not section.node_name]
        else:  # The node may have been renamed.
            sections = [section for section in holding if section.node_name not in _OUR_NODES]
            sections = sections or [s for s in self._sections if s.node_name in _OUR_NODES]
        names = [_example_node(section) for section in sections]
        # A section that also applies to another section's node holds defaults for that node.
        distinct = [
            name
            for section, name in zip(sections, names, strict=True)
            if not any(section.applies_to(other) for other in names if other != name)
        ]
        return list(dict.fromkeys(distinct or names))

    def _only_odometry(self) -> str:
        nodes = self._odometry_nodes() or [full_name(ODOMETRY_NODE)]
        if len(nodes) > 1:
            example = nodes[0].removesuffix(f"/{ODOMETRY_NODE}") or "/"
            raise InputError(
                f"{self._path} has settings for several nodes: {_listed(nodes)}; "
                f"say which to use, as in --config {self._path}:{example}"
            )
        return nodes[0]

    def _chosen_odometry(self, choice: str) -> str:
        name = full_name(choice)
        if any(s.node_name and s.applies_to(name) for s in self._sections):
            return name
        nodes = self._odometry_nodes()
        inside = [node for node in nodes if node.startswith(f"{name.rstrip('/')}/")]
        node = full_name(name.removesuffix(f"/{ODOMETRY_NODE}"), ODOMETRY_NODE)
        if any(section.pattern not in ("", "/**") for section in self._sections_of(node)):
            return node
        if len(inside) == 1:
            return inside[0]
        if name != "/" and set(nodes) - {full_name(ODOMETRY_NODE)}:
            raise InputError(
                f"{self._path} has no section for {node}; choose one of: {_listed(nodes)}"
            )
        return node

    def _merge(self, sections: list[NodeSection]) -> FileSettings:
        """Apply the sections in order, as ROS does: a later value replaces an earlier one."""
        found = FileSettings()
        named_values: dict[str, object] = {}
        for section in sections:
            values = self._read_values(section, found.foreign)
            if section.node_name:
                named_values |= values
            elif lost := [
                key for key in values if named_values.get(key, values[key]) != values[key]
            ]:
                found.warnings.append(
                    f"{self._path}: {section.pattern or 'a line under no node'} comes later, so "
                    f"it replaces the node's own {_listed(lost)}; move it to the top of the file"
                )
            found.values |= values
        if found.foreign:
            found.warnings.append(
                f"{self._path}: passed over {_listed(sorted(found.foreign))}, "
                "which every node is given and radar_odometry does not have"
            )
        return found

    def _read_values(self, section: NodeSection, foreign: set[str]) -> dict[str, object]:
        """Check the names in one section. Those of other nodes are added to `foreign`."""
        is_shared = self._is_shared(section)
        entries: dict[str, Entry] = {}
        for entry in section.entries:
            key = entry.key
            if key == "format_version":
                check_version(entry.value(), str(self._path))
            elif self._is_known(key):
                first = entries.setdefault(key, entry)
                if first is not entry and first.value() != entry.value():
                    raise InputError(
                        f"{self._path} sets {key} twice, on lines {first.line} and {entry.line}; "
                        "remove one of them"
                    )
            elif is_shared and not self._is_misspelt(entry):
                foreign.add(key)
            elif not entry.is_template and not self._is_empty_group(entry):
                raise self._unknown(entry)
        return {key: entry.value() for key, entry in entries.items()}

    def _is_shared(self, section: NodeSection) -> bool:
        """Whether other nodes read it too. A file of one wildcard with our settings is ours."""
        if section.node_name or not section.pattern:
            return False
        has_settings = any(entry.key in self._settings for entry in section.entries)
        return len(self._sections) > 1 or not has_settings

    def _is_known(self, key: str) -> bool:
        return key in self._known or key.startswith(ROS_PARAMETERS)

    def _is_misspelt(self, entry: Entry) -> bool:
        """Whether it has nearly the name of a setting, and a value that suits that setting."""
        similar = get_close_matches(entry.key, self._settings, cutoff=_MISSPELLING_SIMILARITY)
        return any(self._suits(key, entry) for key in similar)

    def _is_empty_group(self, entry: Entry) -> bool:
        """Whether it is a heading such as `radar:` with nothing left under it."""
        return entry.value() is None and any(k.startswith(f"{entry.key}.") for k in self._settings)

    def _holds_our_settings(self, section: NodeSection) -> bool:
        """Whether the section is for our node, to judge by its parameters and not by its name."""
        settings = [entry for entry in section.entries if self._is_our_setting(entry)]
        misspelt = [
            e for e in section.entries if not self._is_known(e.key) and self._is_misspelt(e)
        ]
        if not section.node_name:
            return bool(settings or misspelt)
        known = [entry for entry in section.entries if self._is_known(entry.key)]
        return bool(settings or misspelt) and 2 * len(known + misspelt) >= len(section.entries)

    def _is_our_setting(self, entry: Entry) -> bool:
        """Other nodes have a `method` or a `sensor` too, so for those the value decides."""
        return entry.key in self._settings and ("." in entry.key or self._suits(entry.key, entry))

    def _suits(self, key: str, entry: Entry) -> bool:
        try:
            self._settings[key].parsed(key, entry.value())
        except InputError:
            return False
        return True

    def _unknown(self, entry: Entry) -> InputError:
        node, _, key = entry.key.partition(".")
        if key and (node.rpartition("/")[2] in _OUR_NODES or node.endswith("*")):
            return InputError(
                f"{self._path}, line {entry.line}: the parameters of {node} must stand under "
                "'ros__parameters:', with two underscores"
            )
        return InputError(f"{self._path}: {unknown_name('setting', entry.key, self._known)}")


def read_for_command_line(argument: Path, settings: Mapping[str, Setting]) -> FileSettings:
    """The shared settings in `FILE`, or in `FILE:NAMESPACE` if it has those of several radars."""
    file, colon, choice = str(argument).rpartition(":")
    if colon and Path(file).is_file() and not argument.exists():
        found = ParameterFile(Path(file), settings).for_command_line(choice)
    else:
        found = ParameterFile(argument, settings).for_command_line(None)
    found.values = {key: value for key, value in found.values.items() if key in settings}
    return found


def check_parts_fit(file: Path, saved: Mapping[str, object], method: str) -> None:
    """Refuse to run `method` with the front or back end that a file holds for another method."""
    saved_method = str(saved.get("method", method)).strip().lower()
    if saved_method != method and saved.keys() & {"front_end", "back_end"}:
        raise InputError(
            f"{file} holds the parts of {saved_method}, which would run in place of {method}; "
            f"leave out the file, or choose the method {saved_method}"
        )


def _sibling(node: str, name: str) -> str:
    """The full name of the node `name` in the namespace of `node`."""
    return full_name(node.rpartition("/")[0], name)


def _example_node(section: NodeSection) -> str:
    """The shortest full name of an odometry node that the section is about."""
    parts = section.pattern.split("/")
    name = ODOMETRY_NODE if section.node_name in ("", *_OUR_NODES) else section.node_name
    return full_name(*(part for part in parts[:-1] if part != "**"), name)


def _listed(names: Iterable[str], most: int = 6) -> str:
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
