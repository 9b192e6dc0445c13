from dataclasses import replace

import numpy as np
import pytest
import round_trip as trip
from numpy.testing import assert_allclose
from requirements import require

from radar_odometry.config import Config
from radar_odometry.geometry import se2, transform, wrap
from radar_odometry.mapping.embeddings import new_embedder, polar_embedding
from radar_odometry.mapping.keyframe import still_points
from radar_odometry.mapping.places import Places
from radar_odometry.mapping.spectrum import likely_headings
from tools.benchmark.mapping_scores import turned


def test_the_tree_finds_what_brute_force_finds():
    vectors = np.random.default_rng(0).normal(size=(300, 16))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    places = Places()
    for count, vector in enumerate(vectors):
        for end in (count, max(count - 20, 0)):
            expected = np.argsort(-vectors[:end] @ vector)[:5].tolist()
            assert [index for index, _ in places.nearest(vector, 5, end)] == expected
        places.add(vector)


def test_the_polar_embedding_ignores_a_turn_and_the_order_of_the_rays():
    scan, order = trip.scan(3), np.random.default_rng(0).permutation(400)
    shuffled = replace(scan, power=scan.power[order], azimuths=scan.azimuths[order])
    assert_allclose(polar_embedding(turned(shuffled, 1.234)), polar_embedding(scan), atol=1e-5)


@pytest.mark.parametrize(("kind", "size"), [("polar", 240), ("dense", 248), ("keypoints", 248)])
def test_another_visit_looks_most_like_the_same_place(kind, size):
    if kind != "polar":
        require("torch")
    embed, twists = (
        new_embedder(Config.load({"mapping.embedding": kind})).embed,
        trip.drive().twists(),
    )
    stored = np.array([embed(trip.scan(index), twists[index]) for index in (0, 8, 20)])
    assert stored.shape == (3, size) and np.linalg.norm(stored[0]) == pytest.approx(1.0, abs=1e-5)
    assert (stored @ embed(trip.scan(8, visit=1), twists[8])).argmax() == 1
    blank = replace(trip.scan(0), power=np.zeros_like(trip.scan(0).power))
    assert not embed(blank, twists[0]).any()


@pytest.mark.parametrize("yaw", [0.4, 2.0, -2.9])
def test_the_spectra_give_the_heading_whatever_the_shift(yaw):
    source = still_points(trip.scan(3), trip.drive().twists()[3])
    target = np.c_[transform(se2(9.0, -6.0, yaw), source[:, :2]), source[:, 2]]
    assert np.abs(wrap(likely_headings(target, source) - yaw)).min() < 0.02
