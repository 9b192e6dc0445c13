import json
import resource
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import pytest
import recordings as r
from bags import Recorder
from numpy.testing import assert_allclose

from radar_odometry import open_sequence
from radar_odometry.cli.main import main
from radar_odometry.core.geometry import xy_yaw
from radar_odometry.io.formats.trajectory_files import read_trajectory, write_tum
from radar_odometry.io.frames import spatial

COMMAND = [sys.executable, "-m", "radar_odometry.cli"]
METHOD = ["--method", r.METHOD]


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command line in an empty folder, and returns its code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as end:
            main([str(argument) for argument in arguments])
        return end.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    return r.write_oxford(tmp_path_factory.mktemp("cli") / "drive")


def test_the_version_is_that_of_the_manifest_and_the_citation(command):
    code, output, _ = command("--version")
    version = output.split()[-1]
    checkout = Path(__file__).parents[2]
    assert code == 0 and f"<version>{version}</version>" in (checkout / "package.xml").read_text()
    assert f"\nversion: {version}\n" in (checkout / "CITATION.cff").read_text()


def test_a_run_leaves_a_folder_whose_config_reproduces_it(command, drive, tmp_path):
    code, output, _ = command("run", drive, *METHOD, "--set", "motion.doppler=false")
    folder = tmp_path / "runs" / f"drive-{r.METHOD}"
    metrics = json.loads((folder / "metrics.json").read_text())
    assert code == 0 and "0.0438 m a bin" in output and "ATE" in output
    assert (metrics["scans"], metrics["skipped"], metrics["coasted"]) == (6, 0, 0)
    assert metrics["ate_m"] < 0.3 and "drift_percent" not in metrics
    assert len((folder / "scans.csv").read_text().splitlines()) == 7
    assert cv2.imread(str(folder / "trajectory.png")).std() > 5
    assert cv2.imread(str(folder / "timeline.png")).std() > 5
    assert metrics["tracked_percent"] == 100 and "100.0 % of scans tracked" in output

    assert command("run", drive, "--config", folder / "config.yaml")[0] == 0
    again = folder.with_name(f"{folder.name}-2")
    assert (again / "trajectory.tum").read_text() == (folder / "trajectory.tum").read_text()
    code, _, errors = command("run", drive, "--config", folder / "config.yaml", "--method", "orora")
    assert code == 1 and f"holds the parts of {r.METHOD}" in errors
    scores = json.loads(command("eval", folder, drive, "--json")[1])
    assert scores["ate_m"] == pytest.approx(metrics["ate_m"], abs=1e-5)


def test_eval_finds_a_gps_clock_offset_unless_it_is_given(command, tmp_path):
    times = np.arange(0, 60, 0.25)
    x = 8 * times + 12 * np.sin(times / 3)
    y = 0.1 * times**2
    np.savetxt(tmp_path / "estimate.txt", np.c_[1.7e9 + times, x, y], "%.3f")
    np.savetxt(tmp_path / "gps.txt", np.c_[1.7e9 + times - 1.8, x, y], "%.3f")
    assert "time offset -1.800 s" in command("eval", "estimate.txt", "gps.txt")[1]
    fixed = json.loads(command("eval", "estimate.txt", "gps.txt", "--json", "--time-offset", -1)[1])
    assert fixed["time_offset_s"] == -1 and fixed["ate_m"] > 1


def test_a_run_scores_a_truth_on_another_clock_at_the_given_offset(command, tmp_path):
    root = r.write_boreas(tmp_path)
    truth = r.drive().truth
    late = replace(truth, stamps_ns=truth.stamps_ns + 100 * 10**9)
    r.save(root / "applanix" / "radar_poses.csv", r.boreas_truth(late))
    assert command("run", root, *METHOD, "--mapping", "--time-offset", 100, "--out", "out")[0] == 0
    metrics = json.loads((tmp_path / "out" / "metrics.json").read_text())
    assert metrics["time_offset_s"] == 100
    assert metrics["ate_m"] < 0.3 and metrics["ate_optimized_m"] < 0.3


def test_eval_scores_a_run_by_the_settings_that_it_ran_with(command, tmp_path):
    truth = r.drive().truth
    late_ns = truth.stamps_ns + 100 * 10**9
    recorder = Recorder().add_images("/front/radar").add_images("/rear/radar")
    recorder.add_poses("/ground_truth", "world", "radar", late_ns, map(spatial, truth.poses))
    bag = recorder.save(tmp_path)
    settings = ["--sensor", "oxford", "--set", "source.topic=/rear/radar"]
    assert command("run", bag, *settings, "--time-offset", 100, "--out", "out")[0] == 0
    ate = json.loads((tmp_path / "out" / "metrics.json").read_text())["ate_m"]
    for given in ([], [bag, "--time-offset", 100]):
        code, output, errors = command("eval", "out", *given, "--json")
        assert code == 0, errors
        assert json.loads(output)["ate_m"] == pytest.approx(ate, abs=1e-5)


def test_broken_truth_and_a_broken_scan_do_not_cost_the_run(command, tmp_path):
    root = r.write_boreas(tmp_path)
    sorted((root / "radar").iterdir())[2].write_bytes(b"lost")
    r.save(root / "applanix" / "radar_poses.csv", "nothing\n")
    code, output, errors = command("run", root, *METHOD, "--out", "out")
    assert code == 0 and "5 scans" in output and "1 skipped" in output
    assert "not scored" in errors and "not a PNG" in errors
    submitted = read_trajectory(tmp_path / "out" / "boreas_submission" / f"{root.name}.txt")
    assert np.array_equal(submitted.stamps_ns, r.drive().truth.stamps_ns)


@pytest.mark.slow
def test_many_sequences_make_one_table_and_one_failure_spares_the_rest(command, tmp_path):
    r.write_mulran(tmp_path / "all", oxford_form=True)
    r.write_oxford(tmp_path / "all" / "drive")
    r.write_bare(tmp_path / "all", lambda scan: scan.power)
    code, output, errors = command("run", "all", *METHOD, "--jobs", 2, "--out", "out")
    rows = {line.split()[0]: line for line in output.splitlines() if line.strip()}
    assert code == 1 and "radar.range_resolution" in errors
    assert "KAIST02" in rows and "paper" not in rows["sequence"] and "scans" in rows
    assert f"scans, {r.METHOD}: failed" in errors
    poses = read_trajectory(tmp_path / "out" / "drive" / "trajectory.tum").poses
    assert_allclose(xy_yaw(poses), r.reference_poses(), atol=0.01)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "absent"], "does not exist"),
        (["run", "."], "no radar scans"),
        (["run", "DRIVE", "--set", "motion.desekw=no"], "did you mean 'motion.deskew'"),
        (["run", "DRIVE", "--set", "deskew"], "KEY=VALUE"),
        (["run", "DRIVE", "--method", "orb"], "must be one of"),
        (["run", "DRIVE", "--out", "DRIVE"], "exists already"),
        (["run", "DRIVE", "--jobs", "0"], "--jobs"),
        (["run", "DRIVE", "--set", "source.gyro=imu.csv"], "source.gyro_axis"),
        (["run", "DRIVE", "--time-offset", "nan"], "number of seconds"),
        (["run", "DRIVE", "--start", "6"], "ends before --start"),
        (["run", "DRIVE", "--start", "3", "--end", "3"], "must be after"),
        (["run", "DRIVE", "--resume", "--out", "DRIVE"], "exists already"),
        (["run", "DRIVE", "--paper", "orora"], "DCC01"),
        (["eval", "DRIVE"], "give the truth"),
        (["eval", "absent.tum", "DRIVE"], "cannot read absent.tum"),
        (["simulate", "out", "--scene", "moon"], "town"),
        (["simulate", "out", "--set", "trafic=2"], "traffic"),
        (["convert", "DRIVE", "DRIVE"], "exists already"),
        (["fly"], "No such command"),
    ],
)
def test_an_expected_error_is_one_line_and_leaves_nothing(
    command, drive, tmp_path, arguments, cause
):
    code, output, errors = command(*(drive if word == "DRIVE" else word for word in arguments))
    assert (code, output, len(errors.splitlines())) == (1, "", 1)
    assert errors.startswith("error: ") and cause in errors
    assert list(tmp_path.iterdir()) == []


def test_simulate_follows_a_route_and_info_recognises_the_result(command, tmp_path):
    write_tum(tmp_path / "route.tum", r.drive().truth)
    assert command("simulate", "out", "--route", "route.tum", "--sensor", "radiate")[0] == 0
    truth = open_sequence(tmp_path / "out").truth
    assert_allclose(r.relative(truth.poses)[4], r.relative(r.drive().truth.poses)[4], atol=0.1)

    code, output, _ = command("info", "out")
    facts = " ".join(output.split())
    assert code == 0
    for fact in ("as Oxford", "400 rays of 576 bins", "0.1752 m", "gyro yes", "sensor.json"):
        assert fact in facts


def test_a_converted_bag_runs_without_settings_to_the_same_poses(command, tmp_path):
    scans = r.write_bare(tmp_path, lambda scan: scan.power.T)
    settings = ["--sensor", "oxford", "--set", "source.clockwise=no"]
    assert command("convert", scans, "bag", *settings)[0] == 0
    assert command("run", scans, *METHOD, *settings, "--out", "direct")[0] == 0
    assert command("run", "bag", *METHOD, "--out", "replayed")[0] == 0
    direct, replayed = (tmp_path / name / "trajectory.tum" for name in ("direct", "replayed"))
    assert direct.read_text() == replayed.read_text()


@pytest.mark.slow
def test_sequences_of_one_name_get_a_folder_each(command, drive, tmp_path):
    for name in ("a/drive", "b/drive", "c/drive-2"):
        shutil.copytree(drive, tmp_path / "all" / name)
    assert command("run", "all", *METHOD, "--out", "out")[0] == 0
    assert len(list(tmp_path.glob("out/*/metrics.json"))) == 3


def test_an_output_folder_that_exists_keeps_its_files(command, drive, tmp_path):
    earlier = r.save(tmp_path / "out" / "trajectory.tum", "earlier")
    for verb in (["run", drive, "--out"], ["convert", drive], ["simulate"]):
        code, _, errors = command(*verb, "out")
        assert code == 1 and "exists already" in errors
    assert list(earlier.parent.iterdir()) == [earlier] and earlier.read_text() == "earlier"


@pytest.fixture
def long_run(tmp_path):
    """The command that runs 300 scans into `out`."""
    images = [r.save(tmp_path / f"{k}.png", scan.power) for k, scan in enumerate(r.scans())]
    (tmp_path / "long").mkdir()
    for number in range(300):
        (tmp_path / "long" / f"{number}.png").symlink_to(images[number % len(images)])
    arguments = [tmp_path / "long", *METHOD, "--sensor", "oxford", "--out", tmp_path / "out"]
    return [*COMMAND, "run", *arguments]


def error_on_a_full_disk(arguments, room):
    """The last line of a command none of whose files can grow beyond `room` bytes."""
    r.reference_poses()  # Compile now, so that the run has no cache to write.
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (room, room))
    result = subprocess.run(arguments, capture_output=True, text=True, preexec_fn=limit)
    assert result.returncode == 1 and "Traceback" not in result.stderr
    return result.stderr.splitlines()[-1]


@pytest.mark.slow
def test_a_disk_that_fills_at_the_end_keeps_the_poses_and_no_half_file(drive, tmp_path):
    error = error_on_a_full_disk([*COMMAND, "run", drive, *METHOD, "--out", tmp_path], 20_000)
    assert error == f"error: cannot write {tmp_path / 'trajectory.png'}: File too large"
    assert len(read_trajectory(tmp_path / "trajectory.tum")) == 6
    kept = {"config.yaml", "metrics.json", "scans.csv", "trajectory.tum"}
    assert {path.name for path in tmp_path.iterdir()} == kept


@pytest.mark.slow
def test_a_disk_that_fills_midway_leaves_whole_rows(long_run, tmp_path):
    assert "scans.csv: File too large" in error_on_a_full_disk(long_run, 4000)
    rows = (tmp_path / "out" / "scans.csv").read_text().splitlines(keepends=True)
    assert {(row.count(","), row[-1]) for row in rows} == {(rows[0].count(","), "\n")}
    assert len(read_trajectory(tmp_path / "out" / "trajectory.tum")) == len(rows) > 20


def test_a_killed_run_leaves_a_readable_trajectory(long_run, tmp_path):
    poses = tmp_path / "out" / "trajectory.tum"
    with subprocess.Popen(long_run) as process:
        while process.poll() is None and not (poses.exists() and poses.read_text().count("\n") > 2):
            time.sleep(0.02)
        process.kill()
    assert 2 < len(read_trajectory(poses)) < 300


def test_info_says_what_it_can_without_the_bin_size(command, tmp_path):
    code, output, _ = command("info", str(r.write_bare(tmp_path, lambda scan: scan.power)))
    assert not code and "400 rays of 3768 bins\n" in output
    assert "unknown" in output and "set radar.range_resolution" in output
