"""What the launch file decides, tested without ROS's launch."""

import ast
import runpy
import signal
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from radar_odometry.config import SETTINGS
from radar_odometry.config.node_settings import MapConfig, OutputConfig, PlayerConfig
from radar_odometry.core.settings import settings_of

CHECKOUT = Path(__file__).parents[2]
TEMPLATE = CHECKOUT / "rviz" / "odometry.rviz"
checks = SimpleNamespace(**runpy.run_path(str(CHECKOUT / "launch" / "checks.py")))
layout_file = runpy.run_path(str(CHECKOUT / "launch" / "rviz_layout.py"))["layout_file"]
TABLES = {
    statement.targets[0].id: ast.literal_eval(statement.value)
    for statement in ast.parse((CHECKOUT / "launch" / "odometry.launch.py").read_text()).body
    if isinstance(statement, ast.Assign) and isinstance(statement.value, ast.Dict)
}
KNOWN = [name for key, table in TABLES.items() if key != "NODE_NAMES" for name in table]


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    return tmp_path


def manager(path):
    return yaml.safe_load(path.read_text())["Visualization Manager"]


def test_every_parameter_of_a_node_is_an_argument_that_goes_to_that_node():
    shared = TABLES["PARAMETERS"].keys()
    assert shared == settings_of(OutputConfig).keys() | {k for k in SETTINGS if "." not in k}
    assert TABLES["MAP_PARAMETERS"].keys() == settings_of(MapConfig).keys()
    assert TABLES["PLAYER_PARAMETERS"].keys() == settings_of(PlayerConfig).keys() - shared


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("base_fram", "base_frame"),
        ("map", "map_path"),
        ("params_file", "config"),
        ("RVIZ", "rviz"),
        ("scan", "scan_topic"),
    ],
)
def test_an_unknown_argument_is_named_with_the_nearest(given, meant):
    (complaint,) = checks.unknown_arguments([given, "rate"], KNOWN)
    assert complaint == f"unknown launch argument '{given}'; did you mean '{meant}'?"


def test_settings_and_launchs_own_entries_are_not_unknown():
    assert checks.unknown_arguments(["radar.min_range", "launch-prefix", *KNOWN], KNOWN) == []


def test_an_error_or_a_crash_fails_the_launch_and_ctrl_c_does_not():
    assert all(map(checks.has_failed, [1, -signal.SIGSEGV, -signal.SIGKILL]))
    assert not any(map(checks.has_failed, [0, -signal.SIGINT, -signal.SIGTERM]))


def test_the_layout_itself_names_the_frames_and_has_the_maps_displays_only_with_a_map():
    mapped = manager(layout_file(TEMPLATE, "site", "front/radar_view", True))
    assert mapped["Global Options"]["Fixed Frame"] == "site"
    assert mapped["Views"]["Current"]["Target Frame"] == "front/radar_view"
    assert mapped["Displays"] == manager(TEMPLATE)["Displays"]
    plain = manager(layout_file(TEMPLATE, "odom", "radar_view", False))
    topics = {display["Topic"]["Value"] for display in plain["Displays"] if "Topic" in display}
    assert {topic.partition("/")[0] for topic in topics} == {"odom", "radar_odometry"}


def test_a_layout_follows_the_template_until_the_user_saves_it(home):
    newer = home / "newer.rviz"
    newer.write_text(TEMPLATE.read_text().replace("Frame Rate: 15", "Frame Rate: 20"))
    path = layout_file(TEMPLATE, "odom", "radar_view", False)
    assert path.is_relative_to(home) and layout_file(newer, "odom", "radar_view", False) == path
    assert manager(path)["Global Options"]["Frame Rate"] == 20
    path.write_text("Panels: []\n")  # RViz writes no comments.
    assert layout_file(TEMPLATE, "odom", "radar_view", False).read_text() == "Panels: []\n"


def test_a_home_that_cannot_be_written_still_gives_a_layout(home, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(home))
    (home / ".rviz2").write_text("a file, so that no folder can be made")
    assert manager(layout_file(TEMPLATE, "odom", "radar_view", False))["Displays"]
