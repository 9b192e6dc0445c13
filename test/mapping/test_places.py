from dataclasses import replace

import numpy as np
import pytest
import round_trip as trip

from radar_odometry.core.geometry import se2, transform, wrap
from radar_odometry.mapping.embeddings import polar_embedding
from radar_odometry.mapping.keyframe import deskewed_peaks
from radar_odometry.mapping.spectrum import likely_headings, polar_spectrum
from tools.benchmark.mapping_scores import turned


def polar(scan, index):
    return polar_embedding(scan, deskewed_peaks(scan, trip.drive().twists()[index]))


def test_the_polar_embedding_hardly_changes_with_a_turn_or_the_order_of_the_rays():
    scan, order = trip.scan(3), np.random.default_rng(0).permutation(400)
    shuffled = replace(scan, power=scan.power[order], azimuths=scan.azimuths[order])
    ours, other = (
        polar_embedding(one, deskewed_peaks(one, np.zeros(3)))
        for one in (scan, turned(shuffled, 1.2))
    )
    assert ours @ other > 0.8 > 0.5 > ours @ polar(trip.scan(20), 20)


def test_the_polar_embedding_knows_a_place_from_the_other_lane_on_another_day():
    places, outward = trip.drive().truth.poses[:, :2, 2], range(0, 24, 2)
    stored = np.array([polar(trip.scan(index), index) for index in outward])
    best = outward[(stored @ polar(trip.scan(50, visit=1), 50)).argmax()]
    assert np.linalg.norm(places[best] - places[50]) < 15


@pytest.mark.parametrize("yaw", [0.4, 2.0, -2.9])
def test_the_spectra_give_the_heading_whatever_the_shift(yaw):
    source = deskewed_peaks(trip.scan(3), trip.drive().twists()[3])
    target = np.c_[transform(se2(9.0, -6.0, yaw), source[:, :2]), source[:, 2]]
    assert (
        np.abs(wrap(likely_headings(polar_spectrum(target), polar_spectrum(source)) - yaw)).min()
        < 0.02
    )
