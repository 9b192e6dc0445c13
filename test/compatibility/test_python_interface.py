"""A Python program that was written against a release keeps working."""

import dataclasses
import inspect
from importlib import import_module

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from released import public_objects

import radar_odometry
from radar_odometry import (
    Estimate,
    InputError,
    Odometry,
    Scan,
    Sensor,
    Status,
    extension,
    open_sequence,
)


@pytest.fixture(scope="module")
def objects(stored):
    return public_objects(stored)


def test_each_export_is_still_at_the_path_where_it_was_defined(released):
    for package, kind in ((radar_odometry, "exports"), (extension, "extension")):
        for name, module in released["python"].get(kind, {}).items():
            assert name in package.__all__
            assert getattr(import_module(module), name) is getattr(package, name)


def test_each_enumeration_keeps_its_names_and_words(released):
    for name, members in released["python"].get("enums", {}).items():
        assert {key: getattr(radar_odometry, name)[key] for key in members} == members


def test_each_type_keeps_its_methods_and_fields(released, objects):
    missing = [
        f"{label}.{name}"
        for label, names in released["python"]["members"].items()
        for name in names
        if not hasattr(objects[label], name)
    ]
    assert not missing


def test_arguments_keep_their_names_and_order_and_no_new_one_is_required(released, objects):
    for path, arguments in released["python"]["arguments"].items():
        label, _, name = path.rpartition(".")
        signature = inspect.signature(getattr(objects[label] if label else radar_odometry, name))
        by_name = {argument.strip("*="): argument.strip("*=") for argument in arguments}
        positional = [argument.strip("=") for argument in arguments if argument[0] != "*"]
        required = [argument for argument in arguments if not argument.endswith("=")]
        assert list(signature.bind(*positional).arguments) == positional, path
        assert signature.bind(**by_name).arguments == by_name, path
        assert list(signature.bind(*required).arguments) == required, path


def test_a_program_follows_a_drive_with_its_gyro(stored):
    sequence = open_sequence(path=str(stored / "drive"), settings={"source.frame": "navtech"})
    odometry = Odometry.from_method(method="scan_to_map", settings={"motion.deskew": True})
    odometry.warm_up()
    estimates = []
    for scan, readings in sequence.with_gyro():
        assert readings
        for stamp_ns, yaw_rate in readings:
            odometry.add_gyro(stamp_ns=stamp_ns, yaw_rate=yaw_rate)
        estimates.append(odometry.process(scan=scan))
        assert estimates[-1].stamp_ns == scan.stamp_ns

    assert len(estimates) == len(sequence) and sequence.frame == "navtech"
    assert estimates[0].status is Status.INITIALIZING
    last = estimates[-1]
    assert isinstance(last, Estimate) and last.status is Status.TRACKING
    first_pose, last_pose = sequence.truth.at(np.array([estimates[0].stamp_ns, last.stamp_ns]))
    assert_allclose(last.T_odom_radar, np.linalg.inv(first_pose) @ last_pose, atol=0.2)
    assert_allclose(last.twist, [8.0, 0.0, 8 / 22], atol=0.3)
    for covariance in (last.pose_covariance, last.twist_covariance):
        assert covariance.shape == (3, 3) and (np.linalg.eigvalsh(covariance) > 0).all()
    count = len(last.keypoints)
    assert last.keypoints.points.shape == (count, 2)
    assert last.keypoints.covariances.shape == (count, 2, 2)
    assert len(last.keypoints.points[last.keypoints.inliers]) > count / 2


def test_a_program_handles_a_repeated_scan_a_blank_one_and_a_reset(stored):
    first, second, third, *_ = open_sequence(stored / "drive")
    odometry = Odometry(Odometry.from_method().config)
    odometry.process(first)
    odometry.process(second)
    with pytest.raises(InputError):
        odometry.process(second)
    blank = dataclasses.replace(third, power=np.zeros_like(third.power))
    assert odometry.process(blank).status is Status.COASTING
    odometry.reset()
    assert_array_equal(odometry.process(first).T_odom_radar, np.eye(3))


def test_a_program_reads_the_rotations_of_a_method_without_keypoints(stored):
    odometry = Odometry.from_method("r3o")
    first, second, *_ = open_sequence(stored / "drive")
    odometry.process(first)
    rotations = odometry.process(second).rotations
    assert np.median(rotations.candidates[rotations.inliers]) == pytest.approx(0.09, abs=0.03)
    assert rotations.T_radar_keyframes.shape[1:] == (3, 3)


def test_a_program_builds_its_own_scan():
    sensor = Sensor(0.5, 1.0, 3.0, 0.04, 5600, 0.25)
    azimuths = -2 * np.pi * np.arange(16) / 16
    times = np.linspace(-0.12, 0.12, 16)
    scan = Scan(10**9, np.zeros((16, 40), np.uint8), azimuths, times, np.ones(16), sensor)
    assert_allclose(scan.ranges, 1.25 + 0.5 * np.arange(40))
    assert_allclose(scan.range_at(bins=np.array([1.5])), [2.0])
    assert scan.bins_within(max_range=10.0) == slice(4, 18)
    assert_allclose(scan.times_at(bearings=azimuths[[2, 9]]), times[[2, 9]])
    assert scan.ray_order.tolist() == [0, *range(15, 0, -1)]
    rows, ring = scan.ring()
    assert rows.tolist() == [1, *scan.ray_order, 0]
    assert_allclose(ring, 2 * np.pi * np.arange(-1, 17) / 16, atol=1e-12)


def test_a_program_asks_a_recording_about_itself(stored):
    sequence = open_sequence(stored / "drive")
    scans = list(sequence)
    assert (sequence.name, sequence.kind, sequence.frame) == ("drive", "Oxford", "radar")
    assert (sequence.skipped, sequence.skip_causes) == (0, [])
    assert sequence.sensor == scans[0].sensor
    assert sequence.mount(base_frame="no_such_link") is None
    assert_array_equal(sequence.scan(index=2).power, scans[2].power)
    assert [path for _, path in sequence.files] == sorted((stored / "drive" / "radar").iterdir())
    sequence.note(text="mine")
    assert "mine" in sequence.notes and "mine" in sequence.remarks()
    assert np.mean([rate for _, rate in sequence.gyro()]) == pytest.approx(8 / 22, abs=0.01)

    truth = sequence.truth
    assert truth.has_times and truth.has_headings
    assert truth.poses.shape == (len(truth), 3, 3)
    assert_allclose(truth.distances(), 8e-9 * (truth.stamps_ns - truth.stamps_ns[0]), atol=0.05)


def test_statuses_are_their_words_and_bad_input_is_a_value_error(tmp_path):
    words = ["initializing", "tracking", "coasting"]
    assert words == [Status.INITIALIZING, Status.TRACKING, Status.COASTING]
    assert [f"{Status(word)}" for word in words] == words
    assert issubclass(InputError, ValueError)
    with pytest.raises(InputError):
        open_sequence(tmp_path / "missing")
    with pytest.raises(InputError):
        Odometry.from_method(settings={"no.such_setting": 1})
    with pytest.raises(InputError):
        Sensor(range_resolution=-1.0)
