from itertools import combinations

import numpy as np
import pytest
from drives import exact_matches

from radar_odometry.backends.pairwise import gnc_acote
from radar_odometry.backends.pairwise.clique import maximum_clique
from radar_odometry.backends.pairwise.gnc_acote import GncAcoteConfig
from radar_odometry.core.geometry import between, exp, rotation, se2, transform, xy_yaw
from radar_odometry.core.matches import Matches, Points, beam_covariances


def random_graph(count, density, seed):
    upper = np.triu(np.random.default_rng(seed).random((count, count)) < density, 1)
    return upper | upper.T


def is_clique(adjacent, vertices):
    return all(adjacent[i, j] for i, j in combinations(vertices, 2))


def brute_force_size(adjacent):
    """Grows every clique by every later vertex."""
    neighbours = [set(np.flatnonzero(row[:i])) for i, row in enumerate(adjacent)]
    open_sets, size = [set(range(len(adjacent)))], 0
    while open_sets := [allowed & neighbours[v] for allowed in open_sets for v in allowed]:
        size += 1
    return size


@pytest.mark.parametrize(("count", "density"), [(1, 0), (9, 0), (14, 0.9), (30, 0.6), (140, 0.3)])
def test_the_clique_is_as_large_as_brute_force_finds(count, density):
    for seed in range(8):
        adjacent = random_graph(count, density, seed)
        clique = maximum_clique(adjacent, 10**7)
        assert is_clique(adjacent, clique)
        assert len(set(clique)) == brute_force_size(adjacent)


def test_a_spent_budget_still_gives_a_clique_and_always_the_same():
    adjacent = random_graph(400, 0.9, 0)
    clique = maximum_clique(adjacent, 2000)
    assert len(clique) > 30
    assert is_clique(adjacent, clique)
    assert np.array_equal(clique, maximum_clique(adjacent, 2000))


@pytest.mark.parametrize("refine", [True, False])
def test_it_survives_96_percent_wrong_matches(refine):
    successes, still = 0, np.zeros(500)
    for seed in range(100):
        rng = np.random.default_rng(seed)
        T = se2(rng.uniform(-5, 5), rng.uniform(-1, 1), rng.uniform(-0.3, 0.3))
        p, q = rng.uniform(-80, 80, (2, 500, 2))
        true = rng.choice(500, 20, replace=False)
        q[true] = transform(T, p[true]) + rng.normal(0, 0.1, (20, 2))
        information = np.tile(100 * np.eye(2), (500, 1, 1))
        matches = Matches(Points(q, still, still), Points(p, still, still), information)
        motion = gnc_acote.estimate_motion(matches, 1.0, np.zeros(3), GncAcoteConfig(refine=refine))
        x, y, yaw = xy_yaw(between(T, exp(motion.twist)))
        successes += np.hypot(x, y) < 0.2 and abs(np.degrees(yaw)) < 0.3
    assert successes >= 95


def test_gnc_finds_the_rotation_among_outliers_that_the_clique_let_through():
    rng = np.random.default_rng(0)
    p = rng.uniform(-60, 60, (100, 2))
    q = transform(se2(4, 1, 0.7), p) + rng.normal(0, 0.05, p.shape)
    q[:45] = rng.uniform(-60, 60, (45, 2))
    assert gnc_acote.gnc_rotation(q, p, GncAcoteConfig()) == pytest.approx(0.7, abs=0.002)


def test_the_sweep_equals_trying_every_consensus_set():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        values, sigmas = rng.normal(0, 2, 15), rng.uniform(0.2, 2, 15)
        ends, options = np.sort(np.r_[values - sigmas, values + sigmas]), []
        for probe in (ends[1:] + ends[:-1]) / 2:
            if (inside := np.abs(values - probe) <= sigmas).any():
                mean = np.average(values[inside], weights=sigmas[inside] ** -2)
                options.append(
                    (np.sum(((values - mean) / sigmas)[inside] ** 2) + sigmas[~inside].sum(), mean)
                )
        assert gnc_acote.consensus_mean(values, sigmas) == pytest.approx(min(options)[1])


def test_a_cote_beats_cote_when_errors_lie_across_the_beam():
    errors = {True: [], False: []}
    for seed in range(30):
        rng = np.random.default_rng(seed)
        p = rng.uniform(-80, 80, (100, 2))
        q = (rotation(rng.normal(0, 0.01, 100)) @ p[:, :, None])[:, :, 0]
        for anisotropic, found in errors.items():
            config = GncAcoteConfig(anisotropic=anisotropic)
            found.append(np.hypot(*gnc_acote.component_wise_translation(q, p, 0.0, config)))
    assert np.mean(errors[True]) < 0.6 * np.mean(errors[False])


def test_a_points_covariance_grows_across_its_ray_only():
    assert np.allclose(beam_covariances(np.array([[0.0, 50.0]]), 0.1, 0.01), np.diag([0.25, 0.01]))


def test_a_cold_start_at_speed_is_undistorted_by_its_own_result():
    twist = np.array([30.0, 0.5, 0.3])
    motion = gnc_acote.estimate_motion(
        exact_matches(twist), 0.25, np.zeros(3), GncAcoteConfig(refine=False)
    )
    assert np.allclose(motion.twist, twist, atol=0.05)


def test_as_published_it_solves_once_with_the_predicted_forward_speed():
    config = GncAcoteConfig(refine=False, passes=1, sideways_speed=False)
    p = np.random.default_rng(0).uniform(-60, 60, (50, 2))
    q = transform(se2(5.0, 0.3, 0.05), p)

    def measured(xy):
        rays = xy / np.hypot(*xy.T)[:, None]
        return Points(xy - 0.049 * 20 * rays[:, :1] * rays, np.zeros(50), np.full(50, 0.049))

    matches = Matches(measured(q), measured(p), np.tile(np.eye(2), (50, 1, 1)))

    def error(predicted):
        twist = gnc_acote.estimate_motion(matches, 0.25, np.array(predicted), config).twist
        return np.abs(xy_yaw(exp(twist / 4)) - [5.0, 0.3, 0.05]).max()

    assert error([20.0, 7.0, 0.0]) < 1e-6
    assert error([0.0, 0.0, 0.0]) > 1e-3


def test_the_tight_bound_removes_small_outliers_from_the_rotation():
    p = np.random.default_rng(0).uniform(-20, 20, (40, 2))
    q = p.copy()
    q[:8] = transform(se2(0, 0, 0.01), p[:8])
    loose, tight = (
        gnc_acote.gnc_rotation(q, p, GncAcoteConfig(shuffle=False, tight_bound=bound))
        for bound in (0.0, 0.1)
    )
    assert abs(tight) < abs(loose) / 3
