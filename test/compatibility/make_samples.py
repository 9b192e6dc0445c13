"""Writes a release's samples and the list of its interface. See samples/README.md.

It runs on the release's code, so the inner modules that it imports are those of 2edda6e.
"""

import dataclasses
import hashlib
import inspect
import json
import lzma
import os
import re
import shutil
import sys
import tempfile
from contextlib import suppress
from enum import EnumMeta
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch
import typer
from launch.launch_description_sources import get_launch_description_from_python_launch_file
from live_nodes import observe_nodes
from released import (
    attempt,
    command,
    learned_keypoints,
    public_objects,
    read_positions,
    set_flags,
)
from safetensors.numpy import load_file

import radar_odometry
from radar_odometry import InputError, extension, open_sequence
from radar_odometry.cli.main import app
from radar_odometry.config import BACK_ENDS_FOR, SETTINGS, Config
from radar_odometry.core.geometry import se2
from radar_odometry.core.settings import settings_of
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.frontends.learned.weights import read_network, weights_bytes
from radar_odometry.io.datasets.oxford import write_sequence
from radar_odometry.mapping.map_file import read_map
from radar_odometry.simulation import Drive, DriveConfig
from radar_odometry.training import loop
from radar_odometry.training.config import TrainConfig

SOURCE = Path(radar_odometry.__file__).parents[1]
STORED_SCANS = slice(20, 26)
NOISE_CEILING = 44  # counts; a flat floor in place of the noise makes a scan compress well
LIVE_CHANNELS = 16  # of each layer; the network's shape is fixed, but zeros compress to nothing
TRAINING = {
    "train.steps": 4,
    "train.validate_every": 2,
    "train.validation_windows": 1,
    "train.crop_size": 192,
    "learned.bfloat16": False,
    "learned.device": "cpu",
}


def write_drives():
    """`lap` goes round a circle more than once. `drive` is a few of its scans."""
    seconds = np.arange(0, 22, 0.05)
    yaws = 8 / 22 * seconds
    circle = se2(22 * np.sin(yaws), 22 * (1 - np.cos(yaws)), yaws)
    route = Trajectory(np.rint(seconds * 1e9).astype(np.int64), circle)
    drive = Drive(DriveConfig(sensor="radiate", seed=3, traffic=0.0), route)
    # No field has its default, so that a reader which drops one is noticed.
    sensor = dataclasses.replace(
        drive.sensor,
        range_offset=0.01,
        min_range=3.0,
        doppler_beta=0.048,
        encoder_size=11200,
        sweep_period=0.251,
    )
    scans = [
        dataclasses.replace(scan, power=np.maximum(scan.power, NOISE_CEILING), sensor=sensor)
        for scan in drive
    ]
    gyro = list(zip(*(values.tolist() for values in drive.gyro()), strict=True))
    write_sequence(Path("lap"), scans, drive.truth, gyro)

    truth = Trajectory(drive.truth.stamps_ns[STORED_SCANS], drive.truth.poses[STORED_SCANS])
    first, last = truth.stamps_ns[[0, -1]]
    gyro = [reading for reading in gyro if first - 2e8 < reading[0] < last + 2e8]
    write_sequence(Path("drive"), scans[STORED_SCANS], truth, gyro)


def write_bag():
    """Without `sensor.json` the drive counts as Oxford's, whose radar is not at the base."""
    shutil.copytree("drive", "mounted", ignore=shutil.ignore_patterns("sensor.json"))
    sensor = dataclasses.asdict(open_sequence("drive").sensor)
    settings = {f"radar.{key}": value for key, value in sensor.items()}
    command("convert", "mounted", "bag", *set_flags(settings | {"source.gyro_axis": "z"}))
    bag = open_sequence("bag")
    return {
        "sensor": sensor,
        "stamps_ns": [scan.stamp_ns for scan in bag],
        "power_sha256": [hashlib.sha256(scan.power.tobytes()).hexdigest() for scan in bag],
        "truth": bag.truth.poses.tolist(),
        "gyro": list(bag.gyro()),
        "mount": bag.mount("base_link").tolist(),
    }


def write_run():
    settings = {"mapping.keyframe_distance": 10, "peaks.per_ray": 8, "radar.min_range": 3.5}
    command("run", "lap", "--mapping", "--out", "run", *set_flags(settings))
    shutil.copy("lap/gt/radar_odometry.csv", "run_truth.csv")
    dense = ["--map", "dense.safetensors", "--set", "mapping.embedding=dense"]
    command("run", "drive", "--mapping", *dense, "--out", "dense_run")
    learned = ["--map", "keypoints.safetensors", "--set", "mapping.closures=keypoints"]
    command("run", "drive", "--mapping", *learned, "--out", "keypoints_run")
    command("calibrate", "lap", "--out", "calibration.yaml")
    saved = read_map(Path("run/map.safetensors"))
    assert saved.closures
    return {
        "score": json.loads(command("eval", "run", "run_truth.csv", "--json")),
        "keyframes": saved.poses[:, :2, 2].tolist(),
        "closures": saved.closures,
        "map_points": sum(len(keyframe.points) for keyframe in saved.keyframes),
        "drive_in_map": read_positions("run/trajectory_optimized.tum")[STORED_SCANS].tolist(),
    }


def write_training():
    """Train a thinned network, and press Ctrl-C after the checkpoint that is half way."""
    network, _ = read_network("hero")
    with torch.no_grad():
        for module in network.modules():
            if isinstance(module, torch.nn.Conv2d):
                module.weight[LIVE_CHANNELS:] = 0
                inputs = torch.arange(module.in_channels)
                if module.in_channels % 3 == 0:  # Two levels joined: 2n channels, and then n.
                    inputs %= module.in_channels // 3 * 2
                module.weight[:, inputs >= LIVE_CHANNELS] = 0
            elif isinstance(module, torch.nn.BatchNorm2d):
                for values in (module.weight, module.bias, module.running_mean):
                    values[LIVE_CHANNELS:] = 0
    Path("thin.safetensors").write_bytes(weights_bytes(network, Config().learned, {}))

    save_checkpoint = loop.save_checkpoint

    def save_and_interrupt(folder, network, optimizer, history, settings):
        save_checkpoint(folder, network, optimizer, history, settings)
        if history[-1].step:
            raise KeyboardInterrupt

    arguments = ["train", "drive", "--validation", "drive", "--method", "hero"]
    arguments += set_flags(TRAINING)
    with patch.object(loop, "save_checkpoint", save_and_interrupt):
        code, _, errors = attempt(*arguments, "--init", "thin.safetensors", "--out", "training")
    assert code == 130, errors
    moments = load_file("training/checkpoint.safetensors")
    assert any(values.any() for key, values in moments.items() if key.endswith("exp_avg"))
    shutil.copytree("training", "resumed")
    command(*arguments, "--init", "thin.safetensors", "--out", "resumed")
    keypoints = learned_keypoints("drive", "hero", "training/weights.safetensors")
    assert len(keypoints) > 20
    return {
        "train_command": arguments,
        "validation": np.loadtxt("resumed/validation.csv", delimiter=",", skiprows=1).tolist(),
        "keypoints": keypoints.round(4).tolist(),
    }


def accepted_values(declarations, load, prefix=""):
    """For each setting its default, then its choices and limits, if `load` takes them alone."""
    listed = {}
    for key, declared in declarations.items():
        limits = map(type(declared.default), declared.limits or ())
        values = listed[prefix + key] = []
        for value in dict.fromkeys([declared.default, *declared.choices, *limits]):
            with suppress(InputError):
                load({key: value})
                values.append(value)
        assert values[0] == declared.default
    return listed


def python_interface():
    """Each public type's members, and the arguments of all that can be called."""
    exports = {name: getattr(radar_odometry, name) for name in radar_odometry.__all__}
    parts = {name: getattr(extension, name) for name in extension.__all__}
    members = {}
    calls = {name: exports[name] for name in ("Estimate", "Mapper", "Odometry", "Scan", "Sensor")}
    calls["open_sequence"] = open_sequence
    # The two protocols and `Section` are derived from, and never called.
    bases = ("BackEnd", "FrontEnd", "Section")
    calls |= {f"extension.{name}": value for name, value in parts.items() if name not in bases}
    for label, value in public_objects(Path.cwd()).items():
        members[label] = [name for name in dir(value) if not name.startswith("_")]
        if label == "Prediction.gyro":  # Its type is not exported, and this alone is documented.
            members[label] = ["turn"]
        for name in members[label]:
            member = getattr(value, name)
            if inspect.ismethod(member) or (label in bases and inspect.isfunction(member)):
                calls[f"{label}.{name}"] = member
    del members["extension"]
    return {
        "exports": {name: value.__module__ for name, value in exports.items()},
        "extension": {name: value.__module__ for name, value in parts.items()},
        "enums": {
            name: {member.name: member.value for member in value}
            for name, value in exports.items()
            if isinstance(value, EnumMeta)
        },
        "members": members,
        "arguments": {
            name: [
                "*" * (argument.kind is argument.KEYWORD_ONLY)
                + argument.name
                + "=" * (argument.default is not argument.empty)
                for argument in inspect.signature(call).parameters.values()
                if argument.kind is not argument.VAR_POSITIONAL
            ]
            for name, call in calls.items()
        },
    }


def interface(scans):
    launch_files = {
        path.name: get_launch_description_from_python_launch_file(str(path))
        for path in sorted(SOURCE.glob("launch/*.launch.py"))
    }
    return {
        "python": python_interface(),
        "executables": re.findall(r'"([\w-]+) = ', (SOURCE / "setup.py").read_text()),
        "flags": {
            name: [
                flag + ("" if option.is_flag else "=")
                for option in verb.params
                for flag in option.opts
                if flag.startswith("-")
            ]
            for name, verb in typer.main.get_command(app).commands.items()
        },
        "settings": accepted_values(SETTINGS, Config.load),
        "pairs": BACK_ENDS_FOR,
        "train_settings": accepted_values(
            settings_of(TrainConfig), lambda values: TrainConfig(**values), "train."
        ),
        "simulator_settings": accepted_values(
            settings_of(DriveConfig), lambda values: DriveConfig(**values)
        ),
        "launch": {
            name: sorted({argument.name for argument in description.get_launch_arguments()})
            for name, description in launch_files.items()
        },
        "nodes": observe_nodes(Path.cwd(), scans)[0],
    }


def write_json(path, document):
    """Indented, with each list of plain values on one line."""
    text = json.dumps(document, indent=1)
    text = re.sub(r"\[[^\[\]{}]*\]", lambda found: json.dumps(json.loads(found[0])), text)
    path.write_text(text + "\n")


def main(target):
    print(f"recording the code in {SOURCE}")
    target.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write_drives()
        expected = write_bag() | write_run() | write_training()
        for name in ("drive", "bag", "run", "training"):
            # No command reads a picture or the exported cloud, and they are large.
            exports = () if name == "drive" else ("*.png", "*.ply", "*.pgm", "map.yaml")
            shutil.copytree(name, target / name, ignore=shutil.ignore_patterns(*exports))
        for name in ("run_truth.csv", "calibration.yaml", "dense.safetensors"):
            shutil.copy(name, target)
        shutil.copy("keypoints.safetensors", target)
        shutil.copytree(SOURCE / "config", target / "presets")
        write_json(target / "expected.json", expected)
        write_json(target / "interface.json", interface(len(expected["stamps_ns"])))
        os.chdir(target)
    for path in [*target.rglob("*.safetensors"), *target.rglob("*.mcap")]:
        path.with_name(f"{path.name}.xz").write_bytes(lzma.compress(path.read_bytes()))
        path.unlink()


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
