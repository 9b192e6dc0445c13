import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import round_trip as trip
from numpy.testing import assert_array_equal

from radar_odometry import InputError
from radar_odometry.config import Config
from radar_odometry.core.geometry import between, se2
from radar_odometry.evaluation.metrics import absolute_error
from radar_odometry.mapping.mapper import KeyframeMapper, MapState
from radar_odometry.simulation import DriveConfig
from tools.benchmark import mapping_drives as drives
from tools.benchmark import mapping_scores as scores
from tools.benchmark.report import OWN_METHODS

OUTWARD = 24  # scans before the turn


def errors_in(saved, mapper, truth):
    places = scores.keyframe_truth(saved, trip.drive().truth)
    return scores.localisation_errors(mapper.trajectory(), truth, saved, places)


def ate(mapper):
    placed = mapper.trajectory()
    return absolute_error(placed.poses, trip.drive().truth.at(placed.stamps_ns))


def test_the_way_back_closes_loops_which_remove_the_drift():
    mapper, truth = trip.mapped(), trip.drive().truth
    loops = scores.loop_score(mapper, truth)
    assert loops.opposed_closed == loops.opposed >= 2
    assert loops.metres.max() < 0.3 and loops.degrees.max() < 0.5
    odometry = np.array([pose.T_odom_radar for pose in trip.drifting_odometry(truth)])
    assert ate(mapper) < absolute_error(odometry, truth.poses) / 2
    assert_array_equal(mapper.trajectory().stamps_ns, truth.stamps_ns)
    assert not trip.mapped(OUTWARD).loops


def test_a_closure_that_odometry_rules_out_is_refused():
    # This odometry is sure, and wrong, that the way back is 6 m farther along the street.
    truth = trip.drive().truth
    poses = truth.poses.copy()
    poses[32:, 0, 2] += 6.0
    odometry = trip.drifting_odometry(replace(truth, poses=poses), (0.002, 0.002, 1e-5), (0, 0, 0))
    mapper = KeyframeMapper(Config())
    trip.feed(
        mapper, [s if i not in (31, 32) else None for i, s in enumerate(trip.scans())], odometry
    )
    assert len(mapper.map) > 20 and not mapper.loops


def test_the_map_carries_on_across_a_reset_of_the_odometry():
    mapper = KeyframeMapper(Config())
    states = trip.feed(mapper, trip.scans(0, 14)) + trip.feed(mapper, trip.scans(14))
    assert set(states[1:]) == {MapState.MAPPING}
    assert mapper.loops and ate(mapper) < 0.15


def test_after_a_long_outage_it_finds_its_place_in_its_own_map():
    mapper = KeyframeMapper(Config())
    trip.feed(mapper, trip.scans(0, OUTWARD))
    states = trip.feed(mapper, trip.scans(48))
    assert (states[0], states[9]) == (MapState.LOST, MapState.MAPPING)
    assert ate(mapper) < 0.15


def test_lost_and_blank_scans_cost_only_themselves():
    scans = trip.scans(0, OUTWARD)
    scans[4:7] = [None] * 3
    scans[10:13] = [replace(scan, power=np.zeros_like(scan.power)) for scan in scans[10:13]]
    mapper = KeyframeMapper(Config())
    trip.feed(mapper, scans, trip.drifting_odometry(trip.drive().truth))
    assert len(mapper.trajectory()) == OUTWARD and ate(mapper) < 0.2


@pytest.mark.parametrize(("first", "angle"), [(4, 2.0), (46, 0.0)])
def test_another_visit_localises_at_any_heading_and_leaves_the_map_alone(first, angle):
    saved = trip.well_mapped(0, OUTWARD)
    mapper = KeyframeMapper(Config(), saved)
    states = trip.feed(mapper, [scores.turned(s, angle) for s in trip.scans(first, first + 12, 1)])
    assert set(states[9:]) == {MapState.LOCALIZED}
    metres, degrees = errors_in(saved, mapper, scores.turned_truth(trip.drive(1).truth, angle))
    assert metres.max() < 0.3 and degrees.max() < 0.5
    assert_array_equal(mapper.map.poses, saved.poses)


def test_it_stays_localised_when_odometry_slips():
    saved, truth = trip.mapped(OUTWARD).map, trip.drive().truth
    poses = truth.poses.copy()
    poses[10:, 1, 2] += 2.0
    mapper = KeyframeMapper(Config(), saved)
    states = trip.feed(
        mapper, trip.scans(0, 20), trip.drifting_odometry(replace(truth, poses=poses))
    )
    assert states[-1] is MapState.LOCALIZED and len(mapper.map) == len(saved)
    assert errors_in(saved, mapper, truth)[0][-4:].max() < 0.3


def test_leaving_the_map_is_reported_and_extends_it_until_the_radar_is_back():
    saved = trip.mapped(8).map
    mapper = KeyframeMapper(Config(), saved)
    states = trip.feed(mapper, trip.scans())
    assert [states[i] for i in (6, 32, -1)] == [
        MapState.LOCALIZED,
        MapState.OUTSIDE,
        MapState.LOCALIZED,
    ]
    assert len(mapper.map) > len(saved) + 5 and ate(mapper) < 0.2
    moved, _ = scores.mismatch(mapper.map.poses[: len(saved)], saved.poses)
    assert moved.max() < 0.005


def test_another_town_is_outside_and_gets_no_pose():
    saved, elsewhere = trip.mapped(OUTWARD).map, trip.drive(seed=12)
    mapper = KeyframeMapper(Config(), saved)
    states = trip.feed(mapper, map(elsewhere.scan, range(12)))
    assert (states[0], states[-1]) == (MapState.SEARCHING, MapState.OUTSIDE)
    assert mapper.T_map_odom is None and not mapper.trajectory() and len(mapper.map) == len(saved)


def test_a_street_of_the_same_houses_is_not_mistaken_for_the_mapped_one():
    home, twin = trip.drive(scene="terraces"), trip.drive(1, "terraces")
    mapper = KeyframeMapper(Config())
    trip.feed(mapper, map(home.scan, range(10)), trip.drifting_odometry(home.truth))
    # The same houses, but 48 m and more farther along the street than the map reaches.
    visitor = KeyframeMapper(Config(), mapper.map)
    assert MapState.LOCALIZED not in trip.feed(visitor, map(twin.scan, range(20, 26)))


def test_the_map_starts_as_the_odometry_frame():
    start = se2(30.0, -4.0, 1.0)
    odometry = trip.drifting_odometry(trip.drive().truth)
    mapper = KeyframeMapper(Config())
    moved = [replace(r, T_odom_radar=start @ r.T_odom_radar) for r in odometry]
    trip.feed(mapper, trip.scans(0, 2), moved)
    assert between(mapper.T_map_odom, np.eye(3)) == pytest.approx(np.eye(3), abs=1e-9)


def test_a_map_of_another_embedding_is_refused():
    with pytest.raises(InputError, match=r"set mapping\.embedding"):
        KeyframeMapper(
            Config(), replace(trip.mapped(8).map, embedding="dense, by the weights hero")
        )


def test_mapping_without_a_network_does_not_load_torch():
    program = (
        "import sys; from radar_odometry.config import Config\n"
        "from radar_odometry.mapping.mapper import warm_up\n"
        "warm_up(Config()); print('torch' in sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stdout.strip() == "False", result.stderr


def test_real_scans_localise_at_any_angle_and_those_of_another_city_do_not(real_data):
    starts, foreign = drives.real(real_data, "scan_to_map", np.radians([0.0, 101.0, 227.0]))
    for start in starts:
        assert start.scans_needed and start.metres.max() < 0.3 and start.degrees.max() < 0.5
    assert MapState.LOCALIZED not in foreign and foreign[-1] is MapState.OUTSIDE


@pytest.mark.slow
@pytest.mark.parametrize("method", OWN_METHODS)
def test_every_method_closes_the_loop(method):
    (run,) = drives.ran([method], trip.scans())
    loops = scores.loop_score(run.mapper, trip.drive().truth)
    assert loops.closed >= 2 and not loops.false


@pytest.mark.slow
def test_a_long_drive_through_look_alike_streets_has_no_false_closure():
    config = DriveConfig("terraces", length=2000.0, seed=102, loops=True)
    result = drives.mapped(config, ["orora"])["orora"]
    assert result.loops.closed >= 0.8 * result.loops.revisited > 0 and not result.loops.false
    assert result.optimised_ate < result.ate / 2
