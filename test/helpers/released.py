"""Uses the package from outside. The tests and `make_samples.py` share it, so they act alike."""

import io
import json
import lzma
import runpy
import shutil
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import Mock, patch

import numpy as np
import yaml

from radar_odometry import Mapper, Odometry, extension, open_sequence

SAMPLES = Path(__file__).parents[1] / "compatibility" / "samples"
RELEASES = sorted(path.name for path in SAMPLES.iterdir() if path.is_dir())


def attempt(*arguments):
    """Run `python -m radar_odometry.cli` in this process. Returns its code, output and errors."""
    output = io.StringIO()
    errors = io.StringIO()
    code = 0
    words = ["radar-odometry", *map(str, arguments)]
    with patch.object(sys, "argv", words), redirect_stdout(output), redirect_stderr(errors):
        try:
            runpy.run_module("radar_odometry.cli", run_name="__main__")
        except SystemExit as end:
            code = end.code
    return code, output.getvalue(), errors.getvalue()


def command(*arguments):
    """Run a command that must succeed, and return its output."""
    code, output, errors = attempt(*arguments)
    assert not code, errors
    return output


def set_flags(settings):
    return [f"--set={key}={value}" for key, value in settings.items()]


def unpack(source, target):
    """Copy a folder of samples, and undo the compression."""
    shutil.copytree(source, target, dirs_exist_ok=True)
    for path in list(target.rglob("*.xz")):
        path.with_suffix("").write_bytes(lzma.decompress(path.read_bytes()))
        path.unlink()


def read_json(path):
    return json.loads(path.read_text())


def read_parameters(path):
    """The values of a ROS parameter file, by dotted key."""
    values = {}
    for name, value in yaml.safe_load(path.read_text())["/**"]["ros__parameters"].items():
        if isinstance(value, dict):
            values |= {f"{name}.{key}": inner for key, inner in value.items()}
        else:
            values[name] = value
    return values


def read_positions(path):
    """(N, 2): x and y of each pose in a TUM file."""
    return np.loadtxt(path, ndmin=2)[:, 1:3]


def learned_keypoints(drive, method, weights, changes=()):
    """(N, 2): the network's keypoints in the second scan, not corrected for any motion."""
    settings = {
        "learned.weights": str(weights),
        "learned.image_size": 192,
        "learned.bfloat16": False,
        "learned.device": "cpu",
        "learned.min_log_determinant": -100.0,
        "motion.deskew": False,
        "motion.doppler": False,
    }
    odometry = Odometry.from_method(method, settings | dict(changes))
    first, second, *_ = open_sequence(drive)
    odometry.process(first)
    return odometry.process(second).keypoints.points


def public_objects(folder):
    """One of each type that a program or an extension gets to hold, by a label."""
    sequence = open_sequence(folder / "drive")
    scan = next(iter(sequence))
    odometry = Odometry.from_method()
    estimate = odometry.process(scan)
    prediction = prediction_for(scan)
    points = extension.Points.seen_in(scan, np.ones((1, 2)))
    frame = extension.Frame(scan.stamp_ns, np.eye(3), points)
    return {
        "Odometry": odometry,
        "Odometry.gyro_status": odometry.gyro_status,
        "Mapper": Mapper(),
        "Scan": scan,
        "Sensor": scan.sensor,
        "Estimate": estimate,
        "Estimate.keypoints": estimate.keypoints,
        "Estimate.rotations": estimate.rotations,
        "folder": sequence,
        "bag": open_sequence(folder / "bag"),
        "truth": sequence.truth,
        "extension": extension,
        "BackEnd": extension.BackEnd,
        "FrontEnd": extension.FrontEnd,
        "BackEndPart": extension.BackEndPart(extension.Matches, print),
        "FrontEndPart": extension.FrontEndPart(extension.Matches, print),
        "Fit": extension.Fit(np.eye(3), np.zeros(3), np.eye(3), np.eye(3)),
        "Frame": frame,
        "Guess": prediction.guess_from(frame),
        "Matches": extension.Matches(points, points, np.eye(2)[None]),
        "Motion": extension.Motion(np.zeros(3), np.eye(3), np.ones(1, bool)),
        "MotionConfig": extension.MotionConfig(),
        "Points": points,
        "Prediction": prediction,
        "Prediction.gyro": prediction.gyro,
        "Prediction.velocity": prediction.velocity,
    }


def prediction_for(scan):
    """What a back end is given with the first scan."""
    back_end = Mock(**{"track.return_value": None})
    with patch.object(type(Odometry.from_method().config), "build_back_end", lambda *_: back_end):
        Odometry.from_method().process(scan)
    return back_end.track.call_args.args[1]
