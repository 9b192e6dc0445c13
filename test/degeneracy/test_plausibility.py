"""The evidence that a fit needs, by what traffic could have shown in its place."""

import numpy as np
import pytest

from radar_odometry.core.motion import Velocity
from radar_odometry.degeneracy.plausibility import Comparison


def compare(velocity, speed, sigma=1.0, is_doppler=False):
    expected = Velocity(np.array([speed, 0.0]), sigma**2 * np.eye(2))
    return Comparison(np.array(velocity, float), expected, is_doppler)


def test_the_likelier_that_traffic_shows_a_speed_the_more_evidence_it_needs():
    ours, oncoming, slower, keeping_pace = (
        compare([speed, 0], 20).needed_evidence for speed in (20, 36, 6, 0)
    )
    assert ours < oncoming < slower < keeping_pace == np.inf


@pytest.mark.parametrize(("sigma", "can_be_accepted"), [(1.0, True), (12.0, False)])
def test_a_standstill_is_believed_from_the_road_only_after_a_known_speed(sigma, can_be_accepted):
    assert np.isfinite(compare([0, 0], 0.5, sigma).needed_evidence) == can_be_accepted


def test_a_fit_is_close_by_its_speed_and_not_by_its_direction_alone():
    assert compare([7, 3.5], 8).is_close
    assert not compare([4, 0], 8).is_close
    assert not compare([-8, 0], 8).is_close


def test_a_doppler_velocity_leaves_little_room():
    assert compare([20.2, 0], 20, 0.1, is_doppler=True).is_plausible
    assert not compare([21, 0], 20, 0.1, is_doppler=True).is_plausible
    assert compare([0.4, 0], 0.5, 0.25, is_doppler=True).is_close
    assert not compare([0, 0], 0.5, 0.25, is_doppler=True).is_close
