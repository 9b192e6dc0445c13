"""The localisation benchmark's submission, as the Boreas devkit reads and scores it."""

import json
from dataclasses import replace

import numpy as np
import pytest
import recordings as r
import yaml
from requirements import require

from radar_odometry.cli.main import main
from radar_odometry.core.geometry import se2
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.datasets import boreas, boreas_benchmark

DAY_S = 86400


def add_calibration(root):
    r.save(root / "calib/T_applanix_lidar.txt", "0 -1 0 0\n1 0 0 0\n0 0 1 0.45\n0 0 0 1\n")
    r.save(root / "calib/T_radar_lidar.txt", "1 0 0 0\n0 -1 0 0\n0 0 -1 0.21\n0 0 0 1\n")
    return root


def devkit_errors(folder, dataset, map_name):
    """The RMSE of x, y and z in metres, and of roll, pitch and yaw in degrees."""
    devkit = require("pyboreas.eval.localization")
    return devkit.eval_local(folder, dataset, map_name, "radar", "radar", dim=2)[0][0]


def test_the_devkit_finds_no_error_in_true_poses_and_accepts_the_metadata(tmp_path):
    k = np.arange(12)
    stamps_ns = 16 * 10**17 + 250_000_000 * k
    mapped = Trajectory(stamps_ns, se2(3 * k, 0.2 * k**2, 0.1 * k))
    driven = Trajectory(stamps_ns + DAY_S * 10**9, mapped.poses @ se2(1.0, 0.7, 0.05))
    for name, truth in (("boreas-2020-a", mapped), ("boreas-2020-b", driven)):
        r.save(add_calibration(tmp_path / name) / "applanix/radar_poses.csv", r.boreas_truth(truth))
    keyframes = mapped.subset(k % 3 == 0)
    in_map = [replace(t, poses=se2(50, -9, 2) @ t.poses) for t in (driven, keyframes)]
    boreas_benchmark.write_localization(tmp_path / "boreas-2020-b.txt", *in_map, driven.stamps_ns)
    assert devkit_errors(tmp_path, tmp_path, "boreas-2020-a").max() < 1e-5

    path = tmp_path / "metadata.yaml"
    boreas_benchmark.write_metadata(path, boreas.KIND, "hero", ["IMU"], "localization")
    metadata = yaml.safe_load(path.read_text())
    assert metadata["benchmark"] == "localization"
    assert require("pyboreas.eval.submission_checker").check_yaml(metadata)


@pytest.mark.slow
def test_a_run_in_another_drives_map_has_a_row_for_every_scan(tmp_path):
    def run(root, out, *flags):
        arguments = [root, "--map", tmp_path / "town.map", "--out", tmp_path / out, *flags]
        with pytest.raises(SystemExit) as end:
            main(["run", "--sensor", "oxford", *map(str, arguments)])
        assert end.value.code == 0
        return json.loads((tmp_path / out / "metrics.json").read_text())

    first = add_calibration(r.write_boreas(tmp_path)).rename(tmp_path / "boreas-2023-a")
    second = add_calibration(r.write_boreas(tmp_path, shift_s=DAY_S))
    sorted((second / "radar").iterdir())[4].write_bytes(b"lost")
    run(first, "made", "--mapping")
    assert "made from this sequence" in " ".join(run(first, "same")["notes"])
    assert "scans were not localised" in " ".join(run(second, "found")["notes"])

    assert [path.parent.name for path in tmp_path.glob("*/boreas_localization*")] == ["found"]
    assert (tmp_path / "found/boreas_submission" / f"{second.name}.txt").exists()
    errors = devkit_errors(tmp_path / "found/boreas_localization_submission", tmp_path, first.name)
    assert errors[:2].max() < 0.2 and errors[5] < 0.3


@pytest.mark.slow
def test_the_truths_time_offset_is_the_default_of_the_flag(tmp_path):
    root = r.write_boreas(tmp_path)
    for name, flags, expected in (("set", [], 0.25), ("flag", ["--time-offset", "0"], 0)):
        settings = ["--set", "source.truth_time_offset=0.25", "--out", str(tmp_path / name)]
        with pytest.raises(SystemExit):
            main(["run", str(root), *settings, *flags])
        metrics = json.loads((tmp_path / name / "metrics.json").read_text())
        assert metrics["time_offset_s"] == expected
