"""The launch files, run by ROS's own tools where those are installed."""

import os
import runpy
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
import recordings as r
from requirements import methods, require

from radar_odometry.config import DEFAULT_METHOD, METHODS
from radar_odometry.mapping.map_file import read_map

LAUNCH = Path(__file__).parents[2] / "launch"
WITH_LAUNCH_FILE = [method for method in METHODS if (LAUNCH / f"{method}.launch.py").exists()]


@pytest.fixture
def run(tmp_path):
    require("launch_ros")
    r.write_oxford(tmp_path / "drive")
    folders = {"RADAR_ODOMETRY_LAUNCH_FOLDER": str(tmp_path), "ROS_LOG_DIR": str(tmp_path / "log")}

    def run(*command, code=0):
        result = subprocess.run(
            command,
            cwd=tmp_path,
            env=os.environ | folders,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert result.returncode == code, result.stdout + result.stderr
        return result.stdout + result.stderr

    return run


@pytest.mark.parametrize("method", WITH_LAUNCH_FILE)
def test_the_launch_files_of_methods_differ_only_in_the_name(method):
    text = (LAUNCH / f"{method}.launch.py").read_text()
    assert text == (LAUNCH / "orora.launch.py").read_text().replace("orora", method)


@pytest.mark.parametrize("method", methods(quick=[DEFAULT_METHOD]))
def test_ros2_launch_plays_a_drive_to_its_end(run, method):
    output = run(*launch_command(method), "input:=drive", "rate:=0")
    assert f"ready: {method} " in output and "played 6 scans" in output
    assert output.count("process has finished cleanly") == 2
    assert "no odometry came" not in output


@pytest.mark.parametrize("name", [*methods(quick=[]), "odometry"])
def test_ros2_launch_with_mapping_saves_the_map_at_the_end(run, tmp_path, name):
    rate = 0 if name.endswith("_paper") else 0.5  # Those may be slower than the radar.
    arguments = ["input:=drive", f"rate:={rate}", "mapping:=true", "map_path:=yard.map"]
    output = run(*launch_command(name), *arguments)
    assert output.count("process has finished cleanly") == 3
    keyframes = len(read_map(tmp_path / "yard.map"))
    assert keyframes >= 2 and f"saved {keyframes} keyframes" in output


def test_every_launch_argument_reaches_the_node(run, tmp_path):
    settings = "/**:\n  ros__parameters:\n    motion: {deskew: false, max_speed: 5.0}\n"
    settings += "    source: {gyro_axis: z}\n"
    r.save(tmp_path / "settings.yaml", settings)
    assert passes(run, "odometry_launch_check.py")


def test_hero_launch_tracks_and_shows_its_learned_covariances(run):
    assert passes(run, "hero_launch_check.py")


@pytest.mark.slow
def test_ros2_launch_takes_our_section_of_a_whole_robots_file(run, tmp_path):
    settings = "ekf:\n  ros__parameters: {mixed: [1, a]}\n"
    settings += "/*/radar_odometry:\n  ros__parameters: {odom_frame: world, method: r3o}\n"
    r.save(tmp_path / "robot.yaml", settings)
    arguments = ["config:=robot.yaml", "namespace:=front", "input:=drive", "rate:=0"]
    output = run(*launch_command("odometry"), *arguments)
    assert "ready: r3o " in output and "played 6 scans" in output


@pytest.mark.slow
def test_rviz_follows_the_frame_that_the_node_is_told_to_publish():
    require("launch_ros")
    launch = require("launch")
    context = launch.LaunchContext()
    context.launch_configurations["ros_namespace"] = "/truck"
    shared = runpy.run_path(str(LAUNCH / "odometry.launch.py"))
    assert shared["view_frame"](context, {"namespace": "front"}) == "truck/front/radar_view"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["base_fram:=base_link"], "did you mean 'base_frame'"),
        (["input:=drive", "base_frame:=cab"], "on the base_frame 'cab'"),
        (["input:=drive", "map_path:=absent.map", "read_only:=true"], "mapping_node-2 failed"),
    ],
)
def test_what_cannot_work_makes_the_launch_fail(run, arguments, cause):
    assert cause in run(*launch_command("odometry"), *arguments, code=1)


@pytest.mark.slow
def test_live_odometry_outlasts_a_failed_mapper_and_ctrl_c_then_ends_with_an_error(tmp_path):
    require("launch_ros")
    command = [*launch_command("odometry"), f"map_path:={tmp_path}/absent", "read_only:=true"]
    environment = os.environ | {"ROS_LOG_DIR": str(tmp_path), "PYTHONUNBUFFERED": "1"}
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c
    ) as launch:
        try:
            assert any("process has died" in line for line in launch.stdout)
            # Launch can hang if it is interrupted while it still handles that exit.
            with pytest.raises(subprocess.TimeoutExpired):
                launch.wait(2)
            launch.send_signal(signal.SIGINT)
            output, _ = launch.communicate(timeout=60)
        finally:
            launch.kill()
    assert launch.returncode == 1 and "mapping_node-2 failed" in output


@pytest.mark.slow
def test_a_refused_parameter_file_makes_the_launch_fail(run, tmp_path):
    r.save(tmp_path / "bad.yaml", "radar: {range_resolutoin: 0.05}")
    output = run(*launch_command("odometry"), "config:=bad.yaml", code=1)
    assert "did you mean 'radar.range_resolution'" in output


@pytest.mark.slow
def test_two_includes_leave_each_other_and_their_parent_alone(run):
    assert passes(run, "include_launch_check.py")


def launch_command(name):
    """A method without a launch file of its own is an argument of the shared one."""
    if (LAUNCH / f"{name}.launch.py").exists():
        return ["ros2", "launch", "radar_odometry", f"{name}.launch.py"]
    return ["ros2", "launch", "radar_odometry", "odometry.launch.py", f"method:={name}"]


def passes(run, name):
    """Whether a `launch_testing` file ran its test and its test after shutdown."""
    require("launch_testing")
    check = Path(__file__).with_name(name)
    output = run(sys.executable, "-m", "launch_testing.launch_test", str(check))
    return output.count("Ran 1 test") == 2
