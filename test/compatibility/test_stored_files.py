"""What a release stored opens whole, and can be used."""

import dataclasses
import hashlib
import json
import shutil

import numpy as np
import pytest
from map_server import load_as_nav2
from numpy.testing import assert_allclose
from released import (
    command,
    learned_keypoints,
    read_json,
    read_parameters,
    read_positions,
)
from requirements import require
from safetensors.numpy import load_file
from scipy.spatial import KDTree

from radar_odometry import Mapper, open_sequence
from radar_odometry.config import Config
from radar_odometry.mapping.describer import Describer
from radar_odometry.mapping.map_file import read_map
from tools.benchmark.mapping_grid import cells_at


@pytest.fixture(scope="module")
def new_run(stored, tmp_path_factory):
    """A run with the stored run's settings, which localises in its map and extends that."""
    out = tmp_path_factory.mktemp("new") / "run"
    old = ["--config", stored / "run" / "config.yaml", "--map", stored / "run" / "map.safetensors"]
    command("run", stored / "drive", *old, "--mapping", "--out", out)
    return out


def digests(sequence):
    return [hashlib.sha256(scan.power.tobytes()).hexdigest() for scan in sequence]


def test_a_runs_config_runs_with_every_value_in_it(stored, new_run):
    old = read_parameters(stored / "run" / "config.yaml")
    del old["format_version"]
    new = read_parameters(new_run / "config.yaml")
    assert {key: new.get(key) for key in old} == old
    metrics = read_json(new_run / "metrics.json")
    assert metrics["coasted"] == 0 and metrics["ate_m"] < 0.1


def test_a_copy_of_each_preset_is_a_valid_parameter_file(stored, released):
    for method in released["settings"]["method"]:
        preset = stored / "presets" / f"{method}.yaml"
        assert "Oxford" in command("info", stored / "drive", "--config", preset)


def test_a_run_folder_scores_as_recorded(stored, expected):
    score = json.loads(command("eval", stored / "run", stored / "run_truth.csv", "--json"))
    figures = dict(expected["score"])
    del figures["format_version"], figures["notes"]
    assert "drift_percent" in figures
    assert {key: score[key] for key in figures} == pytest.approx(figures, rel=1e-6)


def test_a_runs_optimised_trajectory_scores_as_recorded(stored):
    optimized = stored / "run" / "trajectory_optimized.tum"
    score = json.loads(command("eval", optimized, stored / "run_truth.csv", "--json"))
    recorded = read_json(stored / "run" / "metrics.json")["ate_optimized_m"]
    assert score["ate_m"] == pytest.approx(recorded, abs=1e-5)


def test_a_new_run_folder_has_the_files_columns_and_metrics_of_the_old(stored, new_run):
    old = stored / "run"
    assert {path.name for path in old.iterdir()} <= {path.name for path in new_run.iterdir()}
    old_columns, new_columns = (
        (run / "scans.csv").read_text().splitlines()[0].split(",") for run in (old, new_run)
    )
    assert set(old_columns) <= set(new_columns)
    missing = read_json(old / "metrics.json").keys() - read_json(new_run / "metrics.json").keys()
    assert missing <= {"drift_percent", "drift_deg_per_100m"}  # Drift needs a drive of 100 m.


def test_a_map_localises_a_drive_that_starts_in_its_middle(new_run, expected):
    assert read_json(new_run / "metrics.json")["localized"] > 0
    last = read_positions(new_run / "trajectory_optimized.tum")[-1]
    assert_allclose(last, expected["drive_in_map"][-1], atol=0.3)


@pytest.mark.slow
def test_a_map_whose_places_the_network_describes_localises(stored, tmp_path):
    saved = ["--map", stored / "dense.safetensors", "--set", "mapping.embedding=dense"]
    command("run", stored / "drive", *saved, "--out", tmp_path)
    assert read_json(tmp_path / "metrics.json")["localized"] > 0


@pytest.mark.parametrize("weights", ["hero", "hero_v1", "mine.safetensors"])
def test_a_scan_gets_the_pooled_embedding_that_the_map_has_for_it(stored, tmp_path, weights):
    require("torch")
    from radar_odometry.frontends.learned.weights import SHIPPED

    saved = read_map(stored / "dense.safetensors")
    if weights != "hero" and "by the weights" not in saved.embedding:
        pytest.skip("only the first release named weights by their file")
    settings = {"mapping.embedding": "dense", "learned.weights": weights}
    if weights == "mine.safetensors":
        path = shutil.copy(SHIPPED / "hero_v1.safetensors", tmp_path / weights)
        settings["learned.weights"] = str(path)
        saved = dataclasses.replace(saved, embedding="dense, by the weights mine.safetensors")
    describer = Describer(Config.load(settings), saved)
    keyframe = saved.keyframes[0]
    (scan,) = (s for s in open_sequence(stored / "drive") if s.stamp_ns == keyframe.stamp_ns)
    query = describer.describe(scan.stamp_ns, scan, np.zeros(3))
    assert query.keyframe.embedding @ keyframe.embedding > 0.9998


@pytest.mark.slow
def test_such_a_map_is_extended_with_the_released_config_and_keeps_its_name(stored, tmp_path):
    old = ["--config", stored / "run" / "config.yaml", "--map", stored / "dense.safetensors"]
    dense = ["--set", "mapping.embedding=dense"]
    command("run", stored / "drive", *old, *dense, "--mapping", "--out", tmp_path)
    assert read_json(tmp_path / "metrics.json")["localized"] > 0
    old_name = read_map(stored / "dense.safetensors").embedding
    assert read_map(tmp_path / "map.safetensors").embedding == old_name


def test_a_map_with_learned_keypoints_localises_by_them(stored, tmp_path):
    if not (stored / "keypoints.safetensors").exists():
        pytest.skip("this release's maps have no keypoints")
    saved = ["--map", stored / "keypoints.safetensors", "--set", "mapping.closures=keypoints"]
    command("run", stored / "drive", *saved, "--out", tmp_path)
    assert read_json(tmp_path / "metrics.json")["localized"] > 0


def test_a_calibration_is_used_with_every_value_in_it(stored):
    if not (stored / "calibration.yaml").exists():
        pytest.skip("this release has no calibrate")
    old = read_parameters(stored / "calibration.yaml")
    del old["format_version"]
    assert len(old) > 4
    assert old.items() <= Config.load(file=stored / "calibration.yaml").values().items()


def test_a_map_that_is_saved_again_has_lost_nothing(stored, new_run):
    old = load_file(stored / "run" / "map.safetensors")
    new = load_file(new_run / "map.safetensors")
    for name, values in old.items():
        assert len(values)
        assert_allclose(new[name][: len(values)], values, rtol=0, atol=1e-6, err_msg=name)


def test_a_map_gives_a_grid_with_walls_in_which_its_drive_is_free(stored, tmp_path):
    Mapper(map_path=stored / "run" / "map.safetensors").save(tmp_path / "map", exports=True)
    grid = load_as_nav2(tmp_path / "map.yaml")
    driven = read_positions(stored / "run" / "trajectory_optimized.tum")
    assert (cells_at(grid, driven) == 0).all()
    assert (grid.cells == 100).sum() > 1000


def test_a_sensor_file_gives_every_field_and_the_gyros_axis(stored, expected):
    sequence = open_sequence(stored / "drive")
    assert expected["sensor"].items() <= dataclasses.asdict(sequence.sensor).items()
    assert digests(sequence) == expected["power_sha256"]
    assert np.mean([rate for _, rate in sequence.gyro()]) == pytest.approx(8 / 22, abs=0.01)


def test_a_bag_gives_its_scans(stored, expected):
    bag = open_sequence(stored / "bag")
    assert [scan.stamp_ns for scan in bag] == expected["stamps_ns"]
    assert digests(bag) == expected["power_sha256"] and bag.skipped == 0
    for scan, original in zip(bag, open_sequence(stored / "drive"), strict=True):
        assert scan.sensor == original.sensor
        for name in ("azimuths", "times", "chirps"):
            assert_allclose(getattr(scan, name), getattr(original, name), atol=1e-6)


def test_a_bag_gives_its_truth_gyro_and_mount(stored, expected):
    bag = open_sequence(stored / "bag")
    assert_allclose(bag.truth.poses, expected["truth"], atol=1e-9)
    assert_allclose(bag.truth.stamps_ns - expected["stamps_ns"], 0, atol=1000)
    assert [list(reading) for reading in bag.gyro()] == expected["gyro"]
    assert_allclose(bag.mount("base_link"), expected["mount"], atol=1e-9)


def test_weights_give_the_recorded_keypoints(stored, expected):
    """Matching decides which keypoints an estimate shows, so a few may come and go."""

    def share_found(weights):
        as_released = {"learned.window_levels": 5}
        keypoints = learned_keypoints(stored / "drive", "hero", weights, as_released)
        distances, _ = KDTree(keypoints).query(expected["keypoints"])
        return np.mean(distances < 0.005)

    assert share_found(stored / "training" / "weights.safetensors") > 0.8
    assert share_found("hero") < 0.2


def test_an_interrupted_training_resumes_with_the_same_command(
    stored, expected, tmp_path, monkeypatch
):
    folder = shutil.copytree(stored / "training", tmp_path / "training")
    monkeypatch.chdir(stored)
    # Other first weights than it began with: only the checkpoint can bring its network back.
    output = command(*expected["train_command"], "--init", "hero", "--out", folder)
    assert "step 0:" not in output

    history = np.loadtxt(folder / "validation.csv", delimiter=",", skiprows=1)
    assert history[:-1].tolist() == expected["validation"][:-1]
    assert_allclose(history[-1], expected["validation"][-1], atol=0.15)
    before = load_file(stored / "training" / "checkpoint.safetensors")
    after = load_file(folder / "checkpoint.safetensors")
    for name, values in before.items():
        if name.startswith("network/"):
            assert_allclose(after[name], values, atol=0.01, err_msg=name)
        elif name.endswith("/step"):  # The optimiser counts on from where it was.
            assert after[name] == history[-1, 0], name
