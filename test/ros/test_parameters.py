"""A real node's parameters, from `--params-file`, `-p` and `settings_file`."""

import sys

import pytest
from requirements import require

rclpy = require("rclpy")

from radar_odometry import InputError  # noqa: E402
from radar_odometry.config.node_settings import OutputConfig  # noqa: E402
from radar_odometry.config.parameter_file import read_sections  # noqa: E402
from radar_odometry.ros.parameters import declare_settings  # noqa: E402
from radar_odometry.ros.runtime import BaseNode, run_node  # noqa: E402


def section(node, parameters):
    return f"'{node}':\n  ros__parameters: {{{parameters}}}\n"


TWO_RADARS = section("/front/radar_odometry", "method: r3o, base_frame: base_link")
TWO_RADARS += section("/rear/radar_odometry", "method: orora")
BOTH_WAYS = pytest.mark.parametrize("way", ["--params-file {}", "-p settings_file:={}"])


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Start a node in this process, with a file of that text in place of `{}`."""
    nodes = []

    def start(text, arguments, namespace="/", name="radar_odometry"):
        (tmp_path / "robot.yaml").write_text(text)
        words = [word.format(tmp_path / "robot.yaml") for word in arguments.split()]
        monkeypatch.setattr(sys, "argv", ["node", "--ros-args", "-r", f"__ns:={namespace}", *words])
        rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
        nodes.append(BaseNode(name))
        return nodes[-1]

    yield start
    for node in nodes:
        node.destroy_node()
    rclpy.try_shutdown()


@pytest.mark.parametrize("namespace", ["/", "/a", "/a/b", "/c/b"])
def test_names_match_as_they_do_in_ros(start, tmp_path, namespace):
    patterns = "/** ** /* n /n a/n /**/n /*/n /*/*/n /a/** /a/* /a/**/n /**/b/* /*/**/n /a/b/m"
    text = "".join(section(p, f"k{i}: 1") for i, p in enumerate(patterns.split()))
    text += "a:\n  b:\n    n:\n      ros__parameters: {k_nested: 1}\n"
    node = start(text, "--params-file {}", namespace, "n")
    by_ros = {name for name in node.get_parameters_by_prefix("") if name.startswith("k")}
    sections = read_sections(tmp_path / "robot.yaml")
    matching = [s for s in sections if s.applies_to(node.get_fully_qualified_name())]
    assert {entry.key for s in matching for entry in s.entries} == by_ros


@BOTH_WAYS
def test_a_node_takes_its_own_section_of_a_robots_file(start, capfd, way):
    text = section("/**", "robot_name: a, wheels: [1, 2], use_sim_time: true") + TWO_RADARS
    text += section("radar_odometry", "method: hero") + section("ekf", "frequency: 30.0")
    node = start(text, way, "/rear")
    config, own = declare_settings(node, OutputConfig)
    assert (config.method, own.base_frame) == ("orora", "")
    assert node.get_clock().ros_time_is_active
    (warning,) = (line for line in capfd.readouterr().err.splitlines() if "WARN" in line)
    assert "passed over robot_name, wheels" in warning


@BOTH_WAYS
@pytest.mark.parametrize("text", [section("radar_odometry", "method: r3o"), TWO_RADARS])
def test_a_node_warns_of_a_section_that_misses_its_namespace(start, capfd, way, text):
    config, _ = declare_settings(start(text, way, "/left"), OutputConfig)
    assert config.method == "scan_to_map"
    assert "name it /left/radar_odometry or /**/radar_odometry" in capfd.readouterr().err


@BOTH_WAYS
@pytest.mark.parametrize(
    ("parameters", "message"),
    [("radar.min_rang: 3.0", "'radar.min_range'"), ("method: r3o, method: hero", "method twice")],
)
def test_a_fault_in_the_nodes_own_section_is_refused(start, way, parameters, message):
    with pytest.raises(InputError, match=message):
        declare_settings(start(section("radar_odometry", parameters), way), OutputConfig)


def test_an_unknown_argument_is_refused(start):
    with pytest.raises(InputError, match="unknown parameter 'colour'"):
        declare_settings(start("", "-p colour:=red"), OutputConfig)


def test_arguments_override_the_settings_file_whatever_their_types(start):
    text = "radar: {min_range: 3}\nradar: {range_resolution: 0.05}\nuse_sim_time: true"
    node = start(text, "-p settings_file:={} -p radar.min_range:=4.5 -p use_sim_time:=false")
    config, _ = declare_settings(node, OutputConfig)
    assert config.radar == {"min_range": 4.5, "range_resolution": 0.05}
    assert not node.get_clock().ros_time_is_active


def test_the_parts_of_another_method_are_refused(start):
    node = start("method: r3o\nfront_end: radon", "-p settings_file:={} -p method:=orora")
    with pytest.raises(InputError, match="holds the parts of r3o"):
        declare_settings(node, OutputConfig)


def test_the_mapper_starts_from_the_odometrys_section_of_the_settings_file(start):
    text = section("/front/radar_mapping", "base_frame: mast") + TWO_RADARS
    node = start(text, "-p settings_file:={}", "/front", "radar_mapping")
    config, own = declare_settings(node, OutputConfig)
    assert (config.method, own.base_frame) == ("r3o", "mast")


def test_a_file_that_ros_cannot_parse_gets_the_remedy(tmp_path, monkeypatch):
    (tmp_path / "plain.yaml").write_text("method: r3o")
    monkeypatch.setattr(sys, "argv", ["n", "--ros-args", "--params-file", f"{tmp_path}/plain.yaml"])
    with pytest.raises(SystemExit, match="at line 1; -p settings_file:=FILE"):
        run_node(lambda: BaseNode("radar_odometry"))
