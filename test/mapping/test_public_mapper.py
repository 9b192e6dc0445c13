from dataclasses import replace

import numpy as np
import pytest
import round_trip as trip
from numpy.testing import assert_allclose, assert_array_equal
from safetensors.numpy import load_file

from radar_odometry import InputError, Odometry
from radar_odometry.core.geometry import between
from radar_odometry.mapper import Mapper, MapState
from tools.benchmark.mapping_scores import mismatch


def drive_through(mapper, scans):
    """Returns the last estimate."""
    odometry = Odometry.from_method("scan_to_map")
    for scan in scans:
        estimate = odometry.process(scan)
        mapper.process(scan, estimate)
    return estimate


def test_a_second_drive_is_localised_in_the_map_that_the_first_saved(tmp_path):
    path = tmp_path / "street.map"
    mapper = Mapper()
    drive_through(mapper, trip.scans(0, 20))
    assert mapper.state is MapState.MAPPING
    assert_array_equal(mapper.trajectory()[0], trip.drive().truth.stamps_ns[:20])
    mapper.save(str(path))
    content = path.read_bytes()

    visitor = Mapper(map_path=str(path))
    estimate = drive_through(visitor, trip.scans(4, 16, visit=1))
    stamps_ns, poses = visitor.trajectory()
    assert visitor.state is MapState.LOCALIZED
    true_poses = between(trip.drive().truth.poses[0], trip.drive(1).truth.at(stamps_ns))
    metres, degrees = mismatch(poses, true_poses)
    assert metres.max() < 0.4 and degrees.max() < 0.5
    assert_allclose(visitor.T_map_odom @ estimate.T_odom_radar, poses[-1], atol=1e-9)
    assert path.read_bytes() == content


def test_the_caller_may_fill_one_array_with_each_scan(tmp_path):
    scans = trip.scans(0, 6)
    buffer = np.empty_like(scans[0].power)

    def refilled():
        for scan in scans:
            buffer[:] = scan.power
            yield replace(scan, power=buffer)

    maps = []
    for source in (scans, refilled()):
        mapper = Mapper({"mapping.keyframe_distance": 3.0})
        drive_through(mapper, source)
        mapper.save(tmp_path / "map")
        maps.append(load_file(tmp_path / "map"))
    assert_array_equal(maps[0]["points"], maps[1]["points"])


def test_a_new_mapper_has_no_pose_and_nothing_to_save(tmp_path):
    mapper = Mapper()
    stamps_ns, poses = mapper.trajectory()
    assert mapper.state is MapState.SEARCHING and mapper.T_map_odom is None
    assert (stamps_ns.shape, poses.shape) == ((0,), (0, 3, 3))
    with pytest.raises(InputError, match="no scan has been mapped"):
        mapper.save(tmp_path / "empty.map")


def test_a_missing_map_and_an_unknown_setting_are_refused(tmp_path):
    with pytest.raises(InputError, match="no map file"):
        Mapper(map_path=tmp_path / "missing.map")
    with pytest.raises(InputError, match="keyframe_distance"):
        Mapper({"mapping.keyframe_distanse": 3.0})
