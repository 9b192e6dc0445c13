"""A release's launch files keep their names and their arguments."""

import ast
import os
import subprocess
from pathlib import Path

import pytest
from requirements import require

LAUNCH = Path(__file__).parents[2] / "launch"


def test_each_launch_file_exists_and_each_argument_is_named(released):
    """This much can be checked where ROS's `launch` is not installed."""
    assert released["launch"].keys() <= {path.name for path in LAUNCH.iterdir()}
    tree = ast.parse((LAUNCH / "odometry.launch.py").read_text())
    texts = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
    for arguments in released["launch"].values():
        assert set(arguments) <= texts


def test_each_launch_file_declares_its_arguments(released):
    require("launch_ros")
    sources = require("launch.launch_description_sources")
    for name, arguments in released["launch"].items():
        description = sources.get_launch_description_from_python_launch_file(str(LAUNCH / name))
        declared = {argument.name for argument in description.get_launch_arguments()}
        assert set(arguments) <= declared, name


@pytest.mark.slow
def test_a_launch_with_every_argument_plays_a_stored_bag(stored, released, expected, tmp_path):
    require("launch_ros")
    given = {
        "method": "scan_to_map",
        "front_end": "peaks",
        "back_end": "local_map",
        "sensor": "radiate",
        "config": stored / "run" / "config.yaml",
        "input": stored / "bag",
        "rate": 0.5,
        "namespace": "front",
        "scan_topic": "polar",
        "info_topic": "about",
        "imu_topic": "rates",
        "odom_frame": "world",
        "base_frame": "base_link",
        "publish_tf": True,
        "use_sim_time": True,
        "mapping": True,
        "map_path": tmp_path / "site.map",
        "map_frame": "site",
        "rviz": False,
        "shutdown_on_exit": True,
        "radar.encoder_size": expected["sensor"]["encoder_size"],
    }
    assert set(released["launch"]["odometry.launch.py"]) <= given.keys()
    arguments = [f"{name}:={value}" for name, value in given.items()]
    result = subprocess.run(
        ["ros2", "launch", "radar_odometry", "odometry.launch.py", *arguments],
        cwd=tmp_path,
        env=os.environ | {"ROS_LOG_DIR": str(tmp_path / "log")},
        capture_output=True,
        text=True,
        timeout=300,
    )
    output = result.stdout + result.stderr
    assert result.returncode == 0, output
    assert f"played {len(expected['stamps_ns'])} scans" in output
    assert output.count("process has finished cleanly") == 3
    assert "[front.radar_odometry]" in output and (tmp_path / "site.map").is_file()
