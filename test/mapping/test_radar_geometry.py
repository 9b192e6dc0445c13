from dataclasses import replace

import pytest
import round_trip as trip

from radar_odometry.config import Config
from radar_odometry.core.geometry import between
from radar_odometry.mapping.mapper import KeyframeMapper, MapState
from tools.benchmark.mapping_scores import mismatch

OTHER = {"range_offset": -0.53, "azimuth_cos": -0.077}


def localised(saved, scans):
    mapper = KeyframeMapper(Config(), saved)
    truth = trip.drive().truth
    states = trip.feed(mapper, scans, trip.drifting_odometry(truth))
    assert set(states[4:]) == {MapState.LOCALIZED}
    true_pose = between(truth.poses[0], truth.poses[len(scans) - 1])
    assert mismatch(mapper.trajectory().poses[-1], true_pose)[0] < 0.2
    return " ".join(mapper.notes)


@pytest.mark.parametrize("is_recorded", [True, False])
def test_a_radar_that_was_calibrated_since_is_read_as_it_was_for_the_map(is_recorded):
    saved = trip.mapped(8).map
    saved = saved if is_recorded else replace(saved, geometry={})
    scans = [replace(scan, sensor=replace(scan.sensor, **OTHER)) for scan in trip.scans(0, 7)]
    note = localised(saved, scans)
    assert "the radar has radar.range_offset=-0.53" in note and "the map's values" in note


def test_another_radar_keeps_its_own_geometry():
    saved = trip.mapped(8).map
    assert not localised(saved, trip.scans(0, 7))
    of_other_radar = replace(saved, geometry=saved.geometry | OTHER)
    assert "another radar" in localised(of_other_radar, trip.scans(0, 7))
