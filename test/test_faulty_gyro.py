"""A faulty gyro's CSV file, through a whole run."""

import numpy as np
import pytest
from drives import steady

from radar_odometry.cli.sequence_run import Run, run_sequence
from radar_odometry.config import Config
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.datasets.oxford import write_sequence

BEND = (8.0, 0.0, 0.2)


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    scans, poses = steady(BEND, 12, sensor="radiate")
    stamps_ns = np.array([scan.stamp_ns for scan in scans])
    root = tmp_path_factory.mktemp("gyro") / "drive"
    write_sequence(root, scans, Trajectory(stamps_ns, poses))
    return root, range(stamps_ns[0] - 10**9, stamps_ns[-1] + 10**9, 10**8)


def run(drive, folder, method, rate):
    """The ATE and the notes on the gyro, which reads `rate` at 10 Hz; None gives no gyro."""
    root, stamps_ns = drive
    settings = {"method": method}
    if rate is not None:
        path = folder.with_suffix(".csv")
        path.write_text("".join(f"{stamp_ns},0,0,{rate}\n" for stamp_ns in stamps_ns))
        settings |= {"source.gyro": str(path), "source.gyro_axis": "z"}
    metrics = run_sequence(Run(root, folder, folder, Config.load(settings)), show_progress=False)
    return metrics["ate_m"], [note for note in metrics["notes"] if "gyro" in note]


def test_a_runs_notes_name_a_gyro_in_degrees(drive, tmp_path):
    ate, (note,) = run(drive, tmp_path / "run", "scan_to_map", np.degrees(BEND[2]))
    assert "set source.gyro_unit to deg/s" in note and ate < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("method", ["scan_to_map", "hero", "orora"])
def test_an_inverted_gyro_is_named_and_does_no_harm(drive, tmp_path, method):
    alone, notes = run(drive, tmp_path / "alone", method, None)
    ate, (note,) = run(drive, tmp_path / "inverted", method, -BEND[2])
    assert notes == [] and "reverse source.gyro_axis" in note
    assert ate == pytest.approx(alone, abs=0.002)


@pytest.mark.slow
def test_a_sound_gyro_gets_a_note_only_from_a_method_that_is_as_published(drive, tmp_path):
    assert run(drive, tmp_path / "used", "scan_to_map", BEND[2])[1] == []
    assert "motion.aiding" in run(drive, tmp_path / "unused", "orora_paper", BEND[2])[1][0]
