"""Parameter files as a robot has them, read by the command line."""

from pathlib import Path

import pytest

from radar_odometry import InputError
from radar_odometry.cli.options import config_from


def section(node, parameters):
    return f"'{node}':\n  ros__parameters: {{{parameters}}}\n"


OURS = "method: r3o, radar: {min_range: 3.0}"
EKF = section("ekf", "method: icp, mixed: [1, a], day: 2020-13-45, x: !own 1, a: 1, a: 2")
FRONT = section("/front/radar_odometry", OURS)
REAR = section("/rear/radar_odometry", "method: orora")


@pytest.fixture
def load(tmp_path):
    def load(text, choice=""):
        (tmp_path / "robot.yaml").write_text(text)
        return config_from(Path(f"{tmp_path}/robot.yaml{choice}"), None)

    return load


ORDINARY = {
    "whole robot": EKF + section("radar_odometry", f"{OURS}, base_frame: b, use_sim_time: true"),
    "ros's own": section("/**", f"{OURS}, qos_overrides: {{/tf: {{publisher: {{depth: 1}}}}}}"),
    "one namespace": FRONT + EKF,
    "nested namespaces": f"robot: {{front: {{radar_odometry: {{ros__parameters: {{{OURS}}}}}}}}}",
    "any namespace": section("/**/radar_odometry", OURS) + EKF,
    "one level": section("/*/radar_odometry", OURS) + section("/camera/**", "fps: 3"),
    "all of a namespace": section("/front/**", OURS) + EKF,
    "renamed": EKF + section("my_odometry", OURS),
    "defaults": section("/**", "method: hero") + section("/*/radar_odometry", "") + FRONT,
    "another's namespace": section("/**", OURS) + section("/rear/ekf", "method: icp"),
    "the player's": section("radar_player", f"{OURS}, rate: 2"),
    "repeated group": "method: r3o\nradar: {min_range: 3}\nradar: {}\nmotion:\n",
    "repeated node": section("/**", "radar: {min_range: 3}") + section("/**", "method: r3o"),
    "repeated value": section("/**", f"{OURS}, radar.min_range: 3"),
    "two documents": "method: r3o\n---\nradar.min_range: 3\n---\n",
    "merge key": "common: &a {method: hero, radar: {min_range: 3}}\n"
    + section("radar_odometry", "method: r3o, <<: *a"),
    "merge list": "a: &a {method: r3o}\nb: &b {method: hero, radar.min_range: 3}\n<<: [*a, *b]",
}


@pytest.mark.parametrize("name", ORDINARY)
def test_our_settings_are_found_without_a_remark(load, capsys, name):
    config = load(ORDINARY[name])
    assert (config.method, config.radar) == ("r3o", {"min_range": 3.0})
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    "text",
    [
        FRONT + REAR,
        section("/front/**", OURS) + section("/rear/*", "method: orora"),
        section("/front/odometry", OURS) + section("/rear/odometry", "method: orora"),
        FRONT + section("/rear/**", "method: orora") + EKF,
    ],
)
def test_of_two_radars_one_must_be_chosen(load, text):
    with pytest.raises(InputError, match=r"/front/.*, /rear/.*--config .*robot\.yaml:/front"):
        load(text)
    assert load(text, ":/front").radar == {"min_range": 3.0}
    assert (load(text, ":rear").method, load(text, ":rear").radar) == ("orora", {})
    with pytest.raises(InputError, match="no section for /left/"):
        load(section("/**", "motion.deskew: false") + text, ":/left")


def test_the_root_namespace_and_a_full_name_can_be_chosen(load):
    text = section("radar_odometry", "method: hero") + REAR
    assert load(text, ":/").method == "hero"
    assert load(text, ":/rear/radar_odometry").method == "orora"


def test_a_run_takes_the_mapping_settings_of_the_mapper_beside_it(load):
    text = section(
        "/front/radar_mapping", "mapping.keyframe_distance: 7.0, method: hero, map_path: a"
    )
    text += section("/rear/radar_mapping", "mapping.keyframe_distance: 9.0")
    config = load(FRONT + text)
    assert (config.method, config.mapping.keyframe_distance) == ("r3o", 7.0)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (section("/**", "robot_name: a, sensors: [b]") + FRONT, "passed over robot_name, sensors"),
        (FRONT + section("/**", "radar.min_range: 4"), "replaces the node's own radar.min_range"),
        (section("/**", "use_sim_time: true") + EKF, "has no settings for /radar_odometry"),
    ],
)
def test_what_is_not_used_is_named(load, capsys, text, warning):
    load(text)
    assert warning in capsys.readouterr().err


def alias_bomb(form):
    lines = ["a0: &a0 {x: 1}"]
    lines += [f"a{n}: &a{n} " + form.replace("@", f"*a{n - 1}") for n in range(1, 60)]
    return "\n".join(lines)


REFUSED = {
    "misspelt": (EKF + section("radar_odometry", "radar.min_rang: 3"), "'radar.min_range'"),
    "misspelt for the node": (section("radar_odometry", "base_fram: a"), "'base_frame'"),
    "misspelt for all": (EKF + section("/**", "methdo: r3o"), "did you mean 'method'"),
    "misspelt, renamed": (EKF + section("mine", "metod: r3o"), "did you mean 'method'"),
    "misspelt alias": ("a: &a {min_range: 3}\nradr: *a", "'radar.min_range'"),
    "unknown in our file": (section("/**", "method: r3o, colour: red"), "unknown setting 'colour'"),
    "one underscore": ("radar_odometry:\n  ros_parameters: {method: r3o}", "two underscores"),
    "only others": (EKF, "no section for /radar_odometry, only for /ekf"),
    "two values": ("radar: {min_range: 3}\n\nradar.min_range: 4", "twice, on lines 1 and 3"),
    "two values, two sections": (FRONT + FRONT.replace("r3o", "hero"), "method twice"),
    "mappings bomb": (alias_bomb("{a: @, b: @}"), "aliases"),
    "lists bomb": (alias_bomb("[@, @]"), "aliases"),
    "merges bomb": (alias_bomb("{<<: [@, @]}"), "aliases"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_faulty_file_is_refused_with_the_cause(load, name):
    text, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        load(text)
