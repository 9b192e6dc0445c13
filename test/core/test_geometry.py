import numpy as np
from drives import pose_after
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import orthogonal_procrustes
from seeded import seeded

from radar_odometry.core import geometry as g
from radar_odometry.core.trajectory import Trajectory

tangents = st.tuples(st.floats(-50, 50), st.floats(-50, 50), st.floats(-3.1, 3.1)).map(np.array)


@seeded()
@given(tangents)
def test_exp_is_the_matrix_exponential_and_log_undoes_it(tangent):
    assert np.allclose(g.exp(tangent), pose_after(tangent, 1.0), atol=1e-7)
    assert np.allclose(g.log(g.exp(tangent)), tangent)


@seeded()
@given(tangents, tangents)
def test_inverse_and_between_agree_with_linear_algebra(a, b):
    assert np.allclose(g.between(g.se2(*a), g.se2(*b)), np.linalg.solve(g.se2(*a), g.se2(*b)))


@seeded()
@given(tangents, tangents)
def test_the_adjoint_moves_a_twist_between_frames(pose, twist):
    T = g.se2(*pose)
    assert np.allclose(g.exp(g.adjoint(T) @ twist), T @ g.exp(twist) @ g.inverse(T))


def test_the_rigid_fit_is_the_weighted_svd_solution():
    rng = np.random.default_rng(0)
    source, weights = rng.normal(0, 20, (30, 2)), rng.random(30)
    target = g.transform(g.se2(3, -1, 2.5), source) + rng.normal(0, 1, (30, 2))
    means = [np.average(points, 0, weights) for points in (source, target)]
    root = np.sqrt(weights)[:, None]
    turn = orthogonal_procrustes(root * (source - means[0]), root * (target - means[1]))[0].T
    fit = g.rigid_fit(target, source, weights)
    assert np.allclose(fit[:2], np.c_[turn, means[1] - turn @ means[0]])


def test_a_trajectory_is_interpolated_along_arcs():
    twist = (10.0, 0.5, 0.8)
    path = Trajectory(np.array([0, 10**9]), np.array([np.eye(3), pose_after(twist, 1.0)]))
    assert np.allclose(path.at(np.array([300_000_000]))[0], pose_after(twist, 0.3))


def test_the_principal_axes_are_the_eigenvectors():
    for factor in np.random.default_rng(0).normal(size=(20, 2, 2)):
        matrix = factor @ factor.T
        values, axes = g.principal_axes(matrix)
        assert np.allclose(values, np.linalg.eigvalsh(matrix))
        assert np.allclose(matrix @ axes, axes * values)
