import numpy as np
import round_trip as trip
from numpy.testing import assert_allclose

from radar_odometry.core.geometry import between, exp, log, se2
from radar_odometry.mapping.pose_graph import PoseGraph
from radar_odometry.mapping.poses import KeyframePose, RelativePose

COUNT = 80
STEP, SIGMAS = exp(np.array([5.0, 0.0, 2 * np.pi / 60])), np.array([0.05, 0.03, 0.003])
TRUTH = np.array([np.linalg.matrix_power(STEP, k) for k in range(COUNT)])
CLOSURE = np.diag([0.04, 0.04, 0.001]) ** 2


def circling(bias=(0.0, 0.0, 0.0), closures=None):
    """A lap of 60 keyframes and a part of the next. `closures` holds poses by keyframe."""
    graph = PoseGraph(TRUTH[:1])
    for new in range(1, COUNT):
        graph.add_keyframe(
            KeyframePose(new - 1, RelativePose(STEP @ se2(*bias), np.diag(SIGMAS**2)))
        )
        if new in (closures or {}):
            graph.add_closure(closures[new], new)
    return graph


def worst_error(graph):
    return np.linalg.norm(graph.poses[:, :2, 2] - TRUTH[:, :2, 2], axis=1).max()


def test_true_closures_remove_drift_and_wrong_ones_do_no_harm():
    bias = (0.0, 0.0, 0.001)
    true = {
        new: KeyframePose(new - 60, RelativePose(np.eye(3), CLOSURE)) for new in range(60, COUNT)
    }
    wrong = {new: KeyframePose(5, RelativePose(se2(1.0, 0.0, 0.3), CLOSURE)) for new in (35, 70)}
    drift = worst_error(circling(bias))
    assert drift > 3.0
    assert worst_error(circling(bias, true)) < drift / 5
    assert worst_error(circling(bias, true | wrong)) < drift / 5


def test_a_chains_uncertainty_is_that_of_sampled_steps_and_a_closure_shrinks_it():
    rng, ends = np.random.default_rng(0), np.eye(3)
    for _ in range(20):
        ends = ends @ STEP @ exp(rng.normal(0.0, SIGMAS, (4000, 3)))
    sampled = np.cov(log(between(TRUTH[20], ends)).T)
    composed = RelativePose()
    for _ in range(20):
        composed = composed @ RelativePose(STEP, np.diag(SIGMAS**2))
    scale = np.sqrt(np.outer(np.diag(sampled), np.diag(sampled)))
    for pose in (composed, circling().relative_pose(10, 30)):
        assert_allclose(pose.covariance / scale, sampled / scale, atol=0.1)
    closed = circling(closures={70: KeyframePose(10, RelativePose(np.eye(3), CLOSURE))})
    assert closed.relative_pose(10, 70).translation_sigma < 0.05
    assert circling().relative_pose(10, 70).translation_sigma > 0.05


def test_exact_steps_may_follow_a_guess():
    graph = PoseGraph(TRUTH[:1])
    for new in range(1, 12):
        sigmas = np.array([100.0, 100.0, np.pi]) if new == 4 else SIGMAS / 10
        graph.add_keyframe(KeyframePose(new - 1, RelativePose(STEP, np.diag(sigmas**2))))
    assert_allclose(graph.poses, TRUTH[:12], atol=1e-9)
    assert graph.relative_pose(1, 11).translation_sigma > 100


def test_a_steps_own_covariance_is_recovered_from_the_growing_one():
    odometry = trip.drifting_odometry(trip.drive().truth, SIGMAS)
    step = odometry[50].motion_since(odometry[49])
    assert_allclose(np.sqrt(np.diag(step.covariance)), 2 * SIGMAS, rtol=0.03)
    assert odometry[50].follows(odometry[49]) and not odometry[49].follows(odometry[50])
