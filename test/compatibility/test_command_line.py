"""A script that uses a release's commands, flags and settings keeps working."""

from importlib.metadata import distribution

import pytest
from released import attempt, command, read_json, read_parameters, set_flags

from radar_odometry import open_sequence


def test_each_executable_is_installed(released):
    scripts = distribution("radar_odometry").entry_points.select(group="console_scripts")
    assert set(released["executables"]) <= scripts.names
    assert callable(scripts["radar-odometry"].load())


def test_each_command_takes_each_of_its_flags(released):
    """The flags are parsed before the help is shown, so one that has gone is an error."""
    for name, flags in released["flags"].items():
        words = [f"{flag}1" if flag.endswith("=") else flag for flag in flags]
        for word in words:
            assert command(name, word, "--help").startswith("Usage:")
        assert command(name, "-h").startswith("Usage:")
        assert attempt(name, "--no-such-flag=1", "--help")[0]


def test_each_setting_takes_its_default_its_choices_and_its_limits(released, stored):
    for key, values in released["settings"].items():
        for value in values:
            assert len(open_sequence(stored / "drive", {key: value}))


def test_all_defaults_can_be_given_as_text(released, stored):
    defaults = {key: values[0] for key, values in released["settings"].items()}
    output = command("info", stored / "drive", *set_flags(defaults))
    assert f"{defaults['radar.range_resolution']} m" in output


def test_each_front_end_still_fits_its_back_ends(released, stored):
    for front_end, back_ends in released["pairs"].items():
        for back_end in back_ends:
            settings = {"front_end": front_end, "back_end": back_end}
            assert len(open_sequence(stored / "drive", settings))


@pytest.mark.parametrize("verb", ["train", "simulate"])
def test_training_and_the_simulator_take_their_settings(released, tmp_path, verb):
    """Settings are checked first, so a command with good ones goes on to refuse its output."""
    taken = tmp_path / "taken"
    taken.touch()
    if verb == "train":
        arguments = ["train", tmp_path, "--out", taken]
        settings = released["train_settings"]
    else:
        arguments = ["simulate", taken]
        settings = released["simulator_settings"]
    assert str(taken) not in attempt(*arguments, "--set", "no_such_setting=1")[2]
    defaults = {key: values[0] for key, values in settings.items()}
    others = [{key: value} for key, values in settings.items() for value in values[1:]]
    for given in (defaults, *others):
        assert str(taken) in attempt(*arguments, *set_flags(given))[2], given


@pytest.mark.slow
def test_a_script_simulates_converts_runs_and_scores(stored, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "route.tum").write_text(
        "".join(f"{1 + step / 10} {0.8 * step} 0 0 0 0 0 1\n" for step in range(30))
    )
    world = ["--scene", "suburb", "--seed", 2, "--set", "traffic=0"]
    command("simulate", "new", "--sensor", "radiate", "--route", "route.tum", "--length", 7, *world)
    shared = ["--sensor", "radiate", "--config", stored / "presets" / "orora.yaml"]
    shared += ["--set", "source.frame=navtech"]
    command("convert", "new", "bag", *shared)
    assert "navtech" in command("info", "bag", *shared)

    parts = ["--method", "orora", "--front-end", "cen_orb", "--back-end", "ransac"]
    command("run", "bag", *shared, *parts, "--jobs", 1, "--out", "run")
    assert read_parameters(tmp_path / "run" / "config.yaml")["back_end"] == "ransac"
    metrics = read_json(tmp_path / "run" / "metrics.json")
    assert metrics["scans"] == len(open_sequence("new")) and metrics["ate_m"] < 0.5
    assert "ATE" in command("eval", "run/trajectory.tum", "new", "--step", 1)
