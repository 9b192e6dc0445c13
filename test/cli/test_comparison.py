"""Several methods over several sequences: the table, resuming, the film, and a cluster."""

import csv
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import cv2
import numpy as np
import pytest
import recordings as r
from released import attempt, command, read_json
from requirements import require

from radar_odometry.config import METHODS
from radar_odometry.core.geometry import se2
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.evaluation.comparison_pictures import ComparisonPictures
from radar_odometry.evaluation.summary import Summary
from radar_odometry.io.datasets.oxford import write_sequence

BOTH = ["--method", "scan_to_map", "--method", r.METHOD]


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dataset")
    shutil.copytree(r.write_oxford(folder / "a"), folder / "b")
    return folder


def test_methods_are_compared_resumed_and_scored_again(dataset, tmp_path):
    arguments = ["run", dataset, *BOTH, "--start", 1, "--end", 5, "--out", tmp_path]
    command(*arguments)
    rows = rows_of(tmp_path / "summary.csv")
    assert [row["sequence"] for row in rows] == ["a", "a", "b", "b", "mean", "mean"]
    for row in rows[:4]:
        metrics = read_json(tmp_path / row["method"] / row["sequence"] / "metrics.json")
        assert float(row["ate_m"]) == pytest.approx(metrics["ate_m"], abs=1e-5)
        assert metrics["version"] in command("--version") and float(row["median_ms"]) > 0
    scans = rows_of(tmp_path / r.METHOD / "a" / "scans.csv")
    assert [int(scan["stamp_ns"]) for scan in scans] == r.drive().truth.stamps_ns[1:5].tolist()
    assert cv2.imread(str(tmp_path / "paths_a.png")).mean() > 230
    assert (tmp_path / "paths_b.pdf").read_bytes().startswith(b"%PDF")

    kept, broken = (tmp_path / r.METHOD / name for name in "ab")
    written_ns = (kept / "trajectory.tum").stat().st_mtime_ns
    (broken / "timeline.png").unlink()
    assert "3 of 4 runs are finished" in attempt(*arguments, "--resume")[2]
    assert (kept / "trajectory.tum").stat().st_mtime_ns == written_ns
    assert (broken / "trajectory.tum").read_text() == (kept / "trajectory.tum").read_text()
    for change, key in (("--end=6", "end=5"), ("--set=motion.doppler=no", "motion.doppler=True")):
        code, _, errors = attempt(*arguments, "--resume", change)
        assert code == 1 and f"was run with {key}" in errors

    command("eval", tmp_path, "--time-offset", 0.1)
    again = rows_of(tmp_path / "summary.csv")
    assert {row["time_offset_s"] for row in again[:4]} == {"0.1"}
    assert again[0]["ate_m"] != rows[0]["ate_m"]


def test_the_table_has_means_the_papers_figures_and_the_failures(tmp_path):
    runs = [
        {"sequence": name, "method": "orora_paper", "drift_percent": drift, "ate_m": 1.0}
        for name, drift in (("DCC01", 2.0), ("KAIST_02", 5.0))
    ]
    runs.append({"sequence": "a & b", "method": "orora_paper", "warning": "failed: no scans"})
    Summary(runs).write(tmp_path)
    mean = rows_of(tmp_path / "summary.csv")[-1]
    assert (mean["drift_percent"], mean["warning"]) == ("3.5", "only 2 of 3 sequences have a drift")
    assert float(mean["paper_drift_percent"]) == pytest.approx((3.18 + 3.12) / 2)
    markdown, latex = ((tmp_path / f"summary.{kind}").read_text() for kind in ("md", "tex"))
    assert "| DCC01 | orora_paper | 1.00 | 2.00 | 3.18 | 0.66 |" in markdown
    assert "failed: no scans" in markdown
    assert r"KAIST\_02 & orora\_paper & 1.00 & 5.00 & 3.12 & 0.78 \\" in latex
    assert r"a \& b" in latex and latex.isascii()


def test_a_scale_error_is_drawn_at_every_length_and_at_the_drives_speed(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(ComparisonPictures, "_save", lambda _, figure, name: figures.append(figure))
    x = np.arange(0.0, 350.0, 0.1)
    truth = Trajectory(np.arange(len(x)) * 10**7, se2(x, 0.0, 0.0))
    pair = (replace(truth, poses=se2(1.02 * x, 0.0, 0.0)), truth)
    ComparisonPictures(tmp_path, ["long"]).draw_errors({"long": [pair]}, step=4)
    by_length, by_speed = (axes.lines[0].get_xydata() for axes in figures[0].axes[:2])
    np.testing.assert_allclose(by_length, [[100, 2], [200, 2], [300, 2]], atol=0.01)
    np.testing.assert_allclose(by_speed, [[10, 2]], atol=0.01)


def test_the_film_and_the_flags_show_a_blank_scan(tmp_path):
    scans = list(r.scans())
    scans[4] = replace(scans[4], power=np.zeros_like(scans[4].power))
    write_sequence(tmp_path / "drive", scans, r.drive().truth)
    command("run", tmp_path / "drive", "--video", "--out", tmp_path / "out")
    flags = [scan["flags"].split("|") for scan in rows_of(tmp_path / "out" / "scans.csv")]
    assert flags[3] == [""] and "empty_scan" in flags[4]
    film = cv2.VideoCapture(str(tmp_path / "out" / "film.mp4"))
    captions = [film.read()[1][600:].astype(int) for _ in scans]
    assert not film.read()[0]
    red = [(caption[..., 2] - caption[..., 1] > 60).sum() for caption in captions]
    assert red[3] == 0 and red[4] > 100


@pytest.mark.slow
def test_a_papers_table_takes_its_test_sequences_and_its_rules(dataset, tmp_path):
    for name in ("KAIST02", "Sejong01"):
        shutil.copytree(dataset / "a", tmp_path / "mulran" / name)
    out = tmp_path / "out"
    code, _, errors = attempt("run", tmp_path / "mulran", "--paper", "r3o_mulran", "--out", out)
    (row,) = rows_of(out / "summary.csv")
    assert not code and "also has DCC01" in errors
    assert (row["method"], row["step"], row["paper_drift_percent"]) == ("r3o_paper", "10", "1.55")


@pytest.mark.slow
def test_all_is_every_method(dataset, tmp_path):
    command("run", dataset / "a", "--method", "all", "--end", 3, "--out", tmp_path)
    assert [row["method"] for row in rows_of(tmp_path / "summary.csv")] == sorted(METHODS)


@pytest.mark.slow
def test_a_cluster_finishes_the_run_of_a_worker_that_dies(tmp_path):
    distributed = require("distributed")
    images = [r.save(tmp_path / f"{k}.png", scan.power) for k, scan in enumerate(r.scans())]
    (tmp_path / "long").mkdir()
    for number in range(60):
        (tmp_path / "long" / f"{number}.png").symlink_to(images[number % len(images)])
    arguments = ["run", tmp_path / "long", *BOTH, "--sensor", "oxford", "--out"]
    command(*arguments, tmp_path / "here")

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, scheduler_kwargs={"dashboard": False}, **loopback
    ) as cluster:
        address = cluster.scheduler_address
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads=1"]
        worker += ["--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        worker += ["--dashboard-address=127.0.0.1:0", f"--local-directory={tmp_path}"]
        with subprocess.Popen(worker) as first, ThreadPoolExecutor() as pool:
            job = pool.submit(command, *arguments, tmp_path / "there", "--scheduler", address)
            while first.poll() is None and not job.done() and not has_poses(tmp_path / "there"):
                time.sleep(0.01)
            first.kill()
            assert not any(tmp_path.glob("there/*/long/timeline.png"))
            with subprocess.Popen(worker) as second:
                try:
                    job.result()
                finally:
                    second.kill()
    for method in BOTH[1::2]:
        here, there = (tmp_path / n / method / "long" / "trajectory.tum" for n in ("here", "there"))
        assert there.read_text() == here.read_text()


def has_poses(out):
    return any(path.stat().st_size for path in out.glob("*/*/trajectory.tum"))
