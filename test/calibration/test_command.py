"""`radar-odometry calibrate` on simulated drives whose faults are known, and on the real drive."""

import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from bags import Recorder
from driver_messages import plain_image
from requirements import require
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from radar_odometry.cli.main import main
from radar_odometry.config.parameter_file import read_parameters
from radar_odometry.core.geometry import se2
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.frames import se3
from radar_odometry.sensors import AZIMUTH_ERRORS, GEOMETRY, SENSORS
from radar_odometry.simulation import DriveConfig
from tools.benchmark.faulty_drives import (
    Faults,
    faulty_drive,
    record,
    true_zero_azimuth,
    write_scans,
)

CONFIG = DriveConfig(sensor="radiate", seed=3, traffic=0.0)
BIN_SIZE = 0.1752
FAULTS = Faults(25.0, gyro_axis="-y", gyro_in_degrees=True, gyro_offset=0.12, gps_offset=-2.4)
GYRO_KEYS = {"source.gyro_axis", "source.gyro_unit", "source.gyro_time_offset"}
slow = pytest.mark.slow


def winding_route(seconds=16.0):
    """Bends of several lengths at a changing speed, for a radar 1.2 m ahead of the axle."""
    times = np.arange(0.0, seconds, 0.02)
    headings = cumulative_trapezoid(0.3 * np.sin(0.3 * times + 0.02 * times**2), times, initial=0)
    ahead = np.exp(1j * headings)
    speeds = 9 + 3 * np.sin(0.4 * times)
    places = cumulative_trapezoid(speeds * ahead, times, initial=0) + 1.2 * ahead
    return Trajectory(np.rint(times * 1e9).astype(int), se2(places.real, places.imag, headings))


def record_winding(folder, faults, seconds=16.0):
    record(folder, faulty_drive(CONFIG, faults, winding_route(seconds)), faults)
    return folder


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    return record_winding(tmp_path_factory.mktemp("faulty"), FAULTS)


@pytest.fixture(scope="module")
def scans():
    """A drive in memory, with the radar mounted at 25°."""
    simulated = faulty_drive(CONFIG, FAULTS, winding_route())
    return list(simulated), simulated.gyro()


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command line in an empty folder, and returns its code and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as end:
            main([str(argument) for argument in arguments])
        return end.value.code, " ".join(" ".join(capsys.readouterr()).split())

    return run


@pytest.fixture
def calibrate(command):
    """Calibrates into radar.yaml, and returns its values and what was printed."""

    def run(path, *settings, truth=None):
        arguments = [word for setting in settings for word in ("--set", setting)]
        arguments += ["--truth", truth] if truth else []
        code, text = command("calibrate", path, "--out", "radar.yaml", *arguments)
        assert code == 0, text
        return read_parameters(Path("radar.yaml")), text

    return run


def first_scans(drive, count):
    Path("few").mkdir()
    for path in sorted((drive / "scans").iterdir())[:count]:
        shutil.copy(path, "few")
    return "few"


def test_it_finds_every_wrong_setting(calibrate, drive):
    wrong = ["radar.range_resolution=0.16", f"source.gyro={drive}/gyro.csv", "source.gyro_axis=z"]
    values, text = calibrate(drive / "scans", *wrong, truth=drive / "gps.csv")
    geometry = {name: values.pop(f"radar.{name}", None) for name in GEOMETRY}
    assert geometry["range_offset"] == pytest.approx(SENSORS["radiate"].range_offset, abs=0.05)
    assert values == {
        "radar.sweep_period": pytest.approx(0.25, rel=0.005),
        "radar.range_resolution": pytest.approx(BIN_SIZE, rel=0.003),
        "radar.min_range": 2.5,
        "source.chirps": "same",
        "source.zero_azimuth": pytest.approx(25.0, abs=0.4),
        "source.clockwise": True,
        "source.gyro": f"{drive}/gyro.csv",
        "source.gyro_axis": "-y",
        "source.gyro_unit": "deg/s",
        "source.gyro_time_offset": pytest.approx(0.12, abs=0.01),
        "source.truth_time_offset": pytest.approx(-2.4, abs=0.05),
    }
    assert "does not show" not in text


def test_a_few_scans_give_the_period_alone_and_a_file_that_loads(calibrate, command, drive):
    few = first_scans(drive, 7)
    values, text = calibrate(
        few, f"radar.range_resolution={BIN_SIZE}", f"source.gyro={drive}/gyro.csv"
    )
    assert values.keys() == {"radar.sweep_period", "radar.range_resolution"}
    assert "did not check them" in Path("radar.yaml").read_text()
    for words in ("give --truth", "drive 60 m", "sharp turns", "mirror image"):
        assert words in text
    assert command("info", few, "--config", "radar.yaml")[0] == 0


@pytest.mark.parametrize(("count", "cause"), [(1, "needs a drive"), (3, "was not written")])
def test_no_file_is_written_if_nothing_shows(command, drive, count, cause):
    code, text = command("calibrate", first_scans(drive, count), "--out", "radar.yaml")
    assert code == 1
    assert cause in text
    assert not Path("radar.yaml").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--out", "mine.yaml"], "exists already"),
        (["--out", "."], "is a folder"),
        (["--out", "new.yaml", "--truth", "lost.csv"], "lost.csv"),
        (["--out", "new.yaml", "--truth", "poses.kitti"], "positions with times"),
        (["--out", "new.yaml", "--set", "source.gyro=lost.csv"], "lost.csv"),
        (["--out", "new.yaml", "--set", "source.clockwize=false"], "source.clockwise"),
    ],
)
def test_bad_arguments_are_named_and_change_nothing(command, drive, arguments, cause):
    Path("mine.yaml").write_text("mine")
    Path("poses.kitti").write_text("".join(f"1 0 0 {x} 0 1 0 0 0 0 1 0\n" for x in range(5)))
    code, text = command("calibrate", first_scans(drive, 3), *arguments)
    assert code == 1
    assert cause in text
    assert Path("mine.yaml").read_text() == "mine"
    assert not Path("new.yaml").exists()


@slow
@pytest.mark.parametrize("way", ["--params-file radar.yaml", "-p settings_file:=radar.yaml"])
def test_the_node_takes_the_file(calibrate, drive, monkeypatch, way):
    rclpy = require("rclpy")
    from radar_odometry.config.node_settings import OutputConfig
    from radar_odometry.ros.parameters import declare_settings
    from radar_odometry.ros.runtime import BaseNode

    values, _ = calibrate(drive / "scans", f"source.gyro={drive}/gyro.csv", truth=drive / "gps.csv")
    monkeypatch.setattr(sys, "argv", ["node", "--ros-args", *way.split()])
    rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
    try:
        config, _ = declare_settings(BaseNode("radar_odometry"), OutputConfig)
    finally:
        rclpy.try_shutdown()
    assert values.keys() >= GYRO_KEYS
    assert {key: config.values()[key] for key in values} == values


@slow
@pytest.mark.parametrize("axis", ["z", "auto"])
def test_a_gyro_shows_the_sense_only_if_its_up_is_stated(calibrate, tmp_path, axis):
    record_winding(tmp_path, Faults(25.0, clockwise=False))
    values, text = calibrate("scans", "source.gyro=gyro.csv", f"source.gyro_axis={axis}")
    is_stated = axis == "z"
    assert values.get("source.clockwise") == (False if is_stated else None)
    assert values["source.gyro_axis"] == ("z" if is_stated else "-z")
    assert values["source.zero_azimuth"] == pytest.approx(25 if is_stated else -25, abs=0.4)
    assert not values.keys() & {"radar.range_resolution", "radar.min_range"}
    assert "lacks radar.range_resolution" in text


@slow
def test_the_truth_tells_an_inverted_gyro_from_a_mirrored_radar(calibrate, drive):
    gyro = [f"source.gyro={drive}/gyro.csv", "source.gyro_axis=y"]
    values, _ = calibrate(drive / "scans", *gyro, truth=drive / "gps.csv")
    assert (values["source.clockwise"], values["source.gyro_axis"]) == (True, "-y")


@slow
def test_a_mirrored_truth_does_not_overrule_the_gyro(calibrate, drive):
    Path("gps.csv").write_text((drive / "gps.csv").read_text().replace("time,x,y", "time,y,x"))
    gyro = [f"source.gyro={drive}/gyro.csv", "source.gyro_axis=-y"]
    values, text = calibrate(drive / "scans", *gyro, truth="gps.csv")
    assert "source.clockwise" not in values
    assert "north and east swapped" in text


@slow
def test_a_trailer_raises_the_minimum_range(calibrate, scans):
    def with_trailer(scan):
        power = scan.power.copy()
        power[185:215, (scan.ranges > 6.5) & (scan.ranges < 7.0)] = 140
        return replace(scan, power=power)

    write_scans(Path("scans"), map(with_trailer, scans[0]), ray_times=True)
    values, _ = calibrate("scans", f"radar.range_resolution={BIN_SIZE}")
    assert 7.0 <= values["radar.min_range"] <= 7.6


@slow
def test_chirps_that_no_flag_states_are_found(calibrate, tmp_path):
    record_winding(tmp_path, Faults(alternating_chirps=True, has_ray_times=False))
    values, _ = calibrate("scans", "source.chirps=same", truth="gps.csv")
    assert values["source.chirps"] == "alternating"
    assert values["radar.range_resolution"] == pytest.approx(BIN_SIZE, rel=0.003)


@slow
@pytest.mark.parametrize(("period", "step"), [(0.5, 1), (0.25, 2)])
def test_a_slow_radar_is_told_from_one_with_scans_left_out(calibrate, period, step):
    simulated = faulty_drive(CONFIG, Faults(period=period), winding_route(20.0))
    kept = map(simulated.scan, range(0, len(simulated), step))
    write_scans(Path("scans"), kept, ray_times=False)
    values, _ = calibrate("scans", f"radar.range_resolution={BIN_SIZE}")
    assert values["radar.sweep_period"] == pytest.approx(period, rel=0.005)


@slow
@pytest.mark.parametrize("clock", ["gyro", "truth", None])
def test_numbered_files_get_their_period_from_another_clock(calibrate, tmp_path, clock):
    record_winding(tmp_path, Faults(period=0.4, has_ray_times=False), seconds=30.0)
    for number, path in enumerate(sorted(Path("scans").iterdir())):
        path.rename(f"scans/{number:04d}.png")
    gyro = ["source.gyro=gyro.csv"] if clock == "gyro" else []
    values, _ = calibrate("scans", *gyro, truth="gps.csv" if clock == "truth" else None)
    assert values.get("radar.sweep_period") == (clock and pytest.approx(0.4, rel=0.005))


@slow
@pytest.mark.parametrize("roll", [0.0, 180.0], ids=["flu", "frd"])
def test_a_bags_transforms_are_allowed_for(calibrate, scans, tmp_path, roll):
    """TF has 20° of the radar's 25°, and the IMU is tilted."""
    recorder = Recorder()
    for scan in scans[0]:
        message = plain_image(recorder.build, scan.power, scan.stamp_ns)
        recorder.add("/radar/image", scan.stamp_ns, message)
    mount = se3([1.2, 0, 2], Rotation.from_euler("ZX", [20, roll], degrees=True))
    tilt = Rotation.from_euler("x", 30, degrees=True)
    recorder.add_transforms(
        [("base_link", "radar", mount), ("base_link", "imu", se3([0] * 3, tilt))]
    )
    readings = zip(*(column.tolist() for column in scans[1]), strict=True)
    recorder.add_gyro("/imu", "imu", readings, up=tilt.inv().apply([0, 0, 1]))
    given = [f"radar.range_resolution={BIN_SIZE}", "source.frame=radar", "source.stamp=middle"]
    values, _ = calibrate(recorder.save(tmp_path), *given)
    whole = true_zero_azimuth(Faults(mount_degrees=25, has_ray_times=False))
    assert values["source.zero_azimuth"] == pytest.approx(whole - 20, abs=0.4)
    assert values["source.gyro_axis"] == "auto"
    assert values.get("source.z_down") == ("frd" if roll else None)
    assert values.get("source.clockwise", True)


@slow
def test_the_real_drive_runs_better_with_its_file_than_uncalibrated(calibrate, command, real_drive):
    names = ("range_offset", *AZIMUTH_ERRORS)
    uncalibrated = [f"radar.{name}=0" for name in names]
    values, _ = calibrate(real_drive, *uncalibrated)
    for name in names:
        assert values[f"radar.{name}"] == pytest.approx(getattr(SENSORS["radiate"], name), abs=0.02)
    assert values["radar.range_resolution"] == pytest.approx(BIN_SIZE, rel=0.005)
    assert (values["source.gyro_axis"], values["source.chirps"]) == ("-z", "same")
    # One device stamps both the GPS and the IMU.
    offset = values["source.gyro_time_offset"]
    assert values["source.truth_time_offset"] == pytest.approx(offset, abs=0.05)

    flags = [f"--set={setting}" for setting in uncalibrated]
    assert command("run", real_drive, "--out", "before", *flags)[0] == 0
    assert command("run", real_drive, "--out", "after", "--config", "radar.yaml")[0] == 0
    before, after = (json.loads(Path(f"{n}/metrics.json").read_text()) for n in ("before", "after"))
    assert after["ate_m"] < before["ate_m"]
    assert after["tracked_percent"] >= before["tracked_percent"]
