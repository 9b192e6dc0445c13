import json
import os
import shutil
import socket
import subprocess
import sys

import numpy as np
import pytest
import torch

from radar_odometry import InputError, Odometry, open_sequence
from radar_odometry.cli.main import main
from radar_odometry.config import Config
from radar_odometry.core.geometry import rigid_fit, xy_yaw
from radar_odometry.frontends.learned.weights import read_network, read_tensors
from radar_odometry.io.datasets.oxford import write_sequence
from radar_odometry.simulation import Drive, DriveConfig
from radar_odometry.training.config import TrainConfig
from radar_odometry.training.loop import Trainer
from radar_odometry.training.recordings import read_recordings
from radar_odometry.training.sampling import Recording
from radar_odometry.training.streaks import with_streaks
from radar_odometry.training.supervised import differentiable_rigid_fit

SMALL = {"learned.image_size": 128, "learned.cell_size": 8, "sliding_window.size": 2}
BRIEF = {"crop_size": 96, "validation_windows": 2, "steps": 4, "validate_every": 2}
FLAGS = [f"--set={k}={v}" for k, v in (SMALL | {f"train.{k}": v for k, v in BRIEF.items()}).items()]


@pytest.fixture(scope="module")
def with_truth(tmp_path_factory):
    drive, folder = (
        Drive(DriveConfig(sensor="radiate", length=20, seed=3)),
        tmp_path_factory.mktemp("d"),
    )
    write_sequence(folder / "drive", drive, drive.truth)
    return folder / "drive"


@pytest.fixture(scope="module")
def without_truth(with_truth):
    folder = shutil.copytree(with_truth, with_truth.with_name("blind"))
    shutil.rmtree(folder / "gt")
    return folder


def train(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["train", *map(str, arguments), *FLAGS])
    return stop.value.code


def test_the_differentiable_fit_agrees_with_the_numpy_one_and_has_true_gradients():
    rng = np.random.default_rng(0)
    arrays = rng.normal(0, 9, (12, 2)), rng.normal(0, 9, (12, 2)), rng.random(12)
    tensors = [torch.tensor(array, requires_grad=True) for array in arrays]
    translation, yaw = differentiable_rigid_fit(*tensors)
    assert np.allclose([*translation.tolist(), yaw.item()], xy_yaw(rigid_fit(*arrays)))
    assert torch.autograd.gradcheck(differentiable_rigid_fit, tensors)


@pytest.mark.parametrize(
    ("method", "scheme"),
    [
        ("hero", {}),
        # Turned only a little, as in hero's training file.
        ("hero", {"teacher": "scan_to_map", "any_angle_share": 0.0, "rotation": 0.05}),
        ("under_the_radar", {}),
    ],
)
def test_training_lowers_the_loss_on_a_fixed_window(
    method, scheme, with_truth, without_truth, tmp_path
):
    config = Config.load({"method": method, **SMALL})
    changes = {"steps": 25, "validate_every": 25, "learning_rate": 3e-3}
    options = TrainConfig(**BRIEF | changes | scheme)
    trainer = Trainer(config, options)
    with (tmp_path / "spool").open("w+b") as spool:
        recordings = read_recordings(
            [without_truth if method == "hero" else with_truth], config, options, spool
        )
        window = trainer.scheme.sample(recordings, np.random.default_rng(1))
        trainer.scheme.sample = lambda *_: window
        before, after = trainer.run(recordings, recordings, tmp_path)
    assert after.score < before.score - 0.05
    # A teacher's loss is on the pose, and so need not add inliers.
    assert after.inlier_share > before.inlier_share or options.teacher


def test_a_run_that_is_cut_off_resumes_to_the_very_same_weights(without_truth, tmp_path):
    config, recordings = (
        Config.load({"method": "hero", **SMALL}),
        [Recording(list(open_sequence(without_truth)))],
    )

    def run(folder, report=lambda *_: None, **changes):
        return Trainer(config, TrainConfig(**BRIEF | changes)).run(
            recordings, recordings, tmp_path / folder, report
        )

    def cut_off(step, _):
        if step == 3:
            raise KeyboardInterrupt

    history = run("whole")
    with pytest.raises(KeyboardInterrupt):
        run("cut", cut_off)
    with pytest.raises(InputError, match=r"train\.seed=0, not 1"):
        run("cut", seed=1)
    assert run("cut") == history
    whole, cut = (
        read_tensors(tmp_path / name / "checkpoint.safetensors", "checkpoint")[0]
        for name in ("whole", "cut")
    )
    assert all(torch.equal(whole[key], cut[key]) for key in whole)
    best = min(history, key=lambda result: result.score)
    assert read_network(str(tmp_path / "cut" / "weights.safetensors"))[1]["step"] == str(best.step)


def test_new_decoders_learn_on_a_frozen_encoder(with_truth, tmp_path):
    arguments = ["--method=under_the_radar", "--init=under_the_radar", "--out", tmp_path]
    settings = ["encoder=false", "architecture=unet", "outlier_loss=1", "streaks=2", "keep=last"]
    settings.append("keypoints=14")
    assert train(with_truth, *arguments, *(f"--set=train.{each}" for each in settings)) == 0
    before = read_network("under_the_radar")[0].encoder.state_dict()
    after = read_network(str(tmp_path / "weights.safetensors"))[0]
    assert all(torch.equal(before[key], each) for key, each in after.encoder.state_dict().items())
    assert after.weights.head.weight.abs().max() > 0
    assert after.weights.blocks[0][1].running_mean.abs().max() > 0


def test_a_streak_lifts_a_few_neighbouring_rays_and_leaves_the_scan_alone(without_truth):
    scan = next(iter(open_sequence(without_truth)))
    before = scan.power.copy()
    lifts = [
        with_streaks(scan, 1.0, np.random.default_rng(seed)).power.astype(int) - before
        for seed in range(20)
    ]
    assert np.array_equal(scan.power, before)
    assert np.min(lifts) == 0
    # A streak is 3 to 9 rays wide, and there is one on average.
    assert 3 < np.any(lifts, axis=2).sum(axis=1).mean() < 9


def test_fine_tuning_without_truth_gives_weights_that_track(without_truth, tmp_path):
    assert train(without_truth, "--out", tmp_path, "--init", "hero") == 0
    assert (tmp_path / "validation.csv").read_text().count("\n") == 4
    assert (tmp_path / "validation.png").stat().st_size > 1000
    odometry = Odometry.from_method(
        "hero", {"learned.weights": str(tmp_path / "weights.safetensors")}
    )
    assert [odometry.process(scan) for scan in list(open_sequence(without_truth))[:2]][
        1
    ].status == "tracking"


@pytest.mark.parametrize(
    "method", [pytest.param("hero_paper", marks=pytest.mark.slow), "under_the_radar_paper"]
)
def test_the_papers_training_files_run_and_change_the_weights(method, oxford_sequence, tmp_path):
    """On whole images as published, but of a tenth of the pixels."""
    sizes = ["learned.image_size", "train.crop_size", "train.search_window"]
    settings = [f"{key}=192" for key in sizes] + ["train.steps=1", "train.validation_windows=1"]
    arguments = [oxford_sequence, "--method", method, "--init", method, "--out", tmp_path]
    with pytest.raises(SystemExit) as stop:
        main(["train", *map(str, arguments), *(f"--set={setting}" for setting in settings)])
    assert stop.value.code == 0
    tensors, metadata = read_tensors(tmp_path / "checkpoint.safetensors", "checkpoint")
    assert json.loads(metadata["settings"])["train.learning_rate"] == 1e-5
    first = read_network(method)[0].state_dict()["encoder.0.0.weight"]
    # Adam's first step is its rate.
    step = (tensors["network/encoder.0.0.weight"] - first).abs().max()
    assert step == pytest.approx(1e-5, rel=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--method", "under_the_radar"], "no ground truth"),
        (["--method", "orora"], "nothing to train"),
        (["--set", "train.stepz=1"], "did you mean 'train.steps'"),
    ],
)
def test_what_cannot_be_trained_is_refused(arguments, message, without_truth, tmp_path, capsys):
    assert train(without_truth, "--out", tmp_path, *arguments) == 1
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_two_processes_under_torchrun_learn_from_each_others_samples(without_truth, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    torchrun += ["--master-addr=127.0.0.1", f"--master-port={port}", "-m", "radar_odometry.cli"]
    result = subprocess.run(
        [*torchrun, "train", without_truth, "--out", tmp_path / "two", *FLAGS],
        env=os.environ | {"GLOO_SOCKET_IFNAME": "lo"},
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("kept step") == 1
    assert train(without_truth, "--out", tmp_path / "one") == 0
    one, two = (
        read_tensors(tmp_path / n / "checkpoint.safetensors", "checkpoint")[0]
        for n in ("one", "two")
    )
    assert not torch.allclose(one["adam/0/exp_avg"], two["adam/0/exp_avg"], rtol=0.1)
