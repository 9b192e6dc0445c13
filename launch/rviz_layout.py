"""Fits rviz/odometry.rviz to a launch's frames, in a file that keeps what the user saves."""

import tempfile
from pathlib import Path
from urllib.parse import quote

import yaml

# RViz drops comments when it saves, so a file that still has this one is not the user's.
UNTOUCHED = "# Written anew at each launch, until you save your own changes here from RViz.\n"


def layout_file(template, fixed_frame, target_frame, with_map):
    """The path of the layout for these frames, which is written unless the user has saved one."""
    name = "-".join(["mapping" if with_map else "odometry", fixed_frame, target_frame])
    path = Path.home() / ".rviz2" / "radar_odometry" / f"{quote(name, safe='')}.rviz"
    layout = fitted_layout(template, fixed_frame, target_frame, with_map)
    text = UNTOUCHED + yaml.safe_dump(layout, sort_keys=False)
    try:
        if not path.exists() or path.read_bytes().startswith(UNTOUCHED.encode()):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
    except OSError:  # A vehicle's home folder may be read-only.
        with tempfile.NamedTemporaryFile("w", suffix=".rviz", delete=False) as file:
            file.write(text)
        return Path(file.name)
    return path


def fitted_layout(template, fixed_frame, target_frame, with_map):
    """The template's content with these frames, and without displays that nothing would fill."""
    layout = yaml.safe_load(Path(template).read_text())
    manager = layout["Visualization Manager"]
    # RViz's option -f comes too late for the grid's display, which would wait for the old frame.
    manager["Global Options"]["Fixed Frame"] = fixed_frame
    manager["Views"]["Current"]["Target Frame"] = target_frame
    if not with_map:
        manager["Displays"] = [d for d in manager["Displays"] if not is_of_the_map(d)]
    return layout


def is_of_the_map(display):
    """Whether the mapping node publishes the display's topic."""
    topic = display.get("Topic", {}).get("Value", "")
    return topic == "map" or topic.startswith("radar_mapping/")
