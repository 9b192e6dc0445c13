import cv2
import numpy as np
import pytest
from drives import steady, step_errors, track
from scipy.ndimage import gaussian_filter1d

from radar_odometry import Scan, Sensor
from radar_odometry.frontends.cen_orb.config import CenOrbConfig
from radar_odometry.frontends.cen_orb.detectors import beam_centres, cen2018, cen2019
from radar_odometry.frontends.cen_orb.front_end import CenOrb, voxel_means
from radar_odometry.frontends.cen_orb.hamming import ratio_test_pairs
from radar_odometry.simulation import Drive, DriveConfig


def noisy_rays():
    """Noise, and three targets that each lie on two rays."""
    rng, bins = np.random.default_rng(0), np.arange(800)
    power = gaussian_filter1d(rng.normal(0, 12, (40, 800)), 2)
    for ray, centre in ((5, 100), (20, 400), (39, 700)):
        power[[ray, (ray + 1) % 40]] += 80 * np.exp(-0.5 * ((bins - centre) / 6) ** 2)
    return power.astype(np.float32)


def test_cen2018_is_the_papers_formula():
    power, expected = noisy_rays(), []
    q = power - power.mean(axis=1, keepdims=True)
    for ray, (fast, slow) in enumerate(
        zip(q, gaussian_filter1d(q, 17, mode="mirror", radius=25), strict=True)
    ):
        sigma = np.sqrt(2 * np.mean(fast[fast < 0] ** 2))
        near, low = np.exp(-0.5 * ((fast - slow) / sigma) ** 2), np.exp(-0.5 * (slow / sigma) ** 2)
        edges = np.diff(1 * (fast * (1 - near) + slow * (near - low) > 3 * sigma), prepend=0)
        runs = zip(np.flatnonzero(edges > 0), np.flatnonzero(edges < 0), strict=False)
        expected += [[ray, (start + end - 1) / 2] for start, end in runs]
    assert len(expected) >= 6
    assert cen2018(power, 3.0, 17.0).tolist() == expected


def test_cen2019_keeps_what_a_neighbouring_ray_confirms_also_across_the_seam():
    power = noisy_rays()
    power[30, 200:212] += 90
    found = cen2019(power, 7)
    assert found[:, 0].tolist() == [0, 5, 6, 20, 21, 39]
    assert np.allclose(found[:, 1], [700, 100, 100, 400, 400, 700], atol=2)


def test_cen2019_can_drive_odometry():
    scans, truth = steady((18.0, 0.2, 0.2), 8)
    assert (
        step_errors(track("orora", scans[:3], "cen_orb.detector=cen2019"), truth[:3])[0].max()
        < 0.15
    )


def test_points_in_one_voxel_become_their_mean():
    means = voxel_means(np.array([[0.1, 0.1], [0.3, 0.5], [-0.1, 0.1], [0.1, -0.1]]), 0.6)
    assert np.allclose(sorted(means.tolist()), [[-0.1, 0.1], [0.1, -0.1], [0.2, 0.3]])


@pytest.mark.parametrize("radius", [1e3, 30.0])
def test_the_ratio_test_agrees_with_opencv(radius):
    rng = np.random.default_rng(0)
    stored, xy = rng.integers(0, 256, (600, 32), np.uint8), rng.uniform(-50, 50, (600, 2))
    queries = stored[:200] ^ np.packbits(
        rng.random((200, 256)) < rng.uniform(0.1, 0.5, (200, 1)), 1
    )
    centres = xy[:200] + rng.normal(0, 15, (200, 2))
    allowed = np.linalg.norm(centres[:, None] - xy, axis=2) <= radius
    nearest = cv2.BFMatcher(cv2.NORM_HAMMING).knnMatch(queries, stored, 2, allowed.astype(np.uint8))
    expected = [
        [a.trainIdx, a.queryIdx]
        for a, b in filter(None, nearest)
        if a.distance < 0.8 * min(b.distance, 128)
    ]
    assert 50 < len(expected) < 190
    assert (
        ratio_test_pairs(stored, xy, queries, centres, np.full(200, radius), 0.8).tolist()
        == expected
    )


def test_scans_match_across_a_turn_of_30_degrees_that_was_predicted():
    scans, truth = steady((6.0, 0.6, 0.55), 7)
    kept = [0, 1, 2, 6]
    estimates = track("mc_ransac", [scans[i] for i in kept])
    metres, degrees = step_errors(estimates, truth[kept])
    assert estimates[-1].status == "tracking"
    assert metres[-1] < 0.3 and degrees[-1] < 0.5


def test_a_target_that_several_rays_see_becomes_one_keypoint_at_its_centre():
    rays, bins = np.mgrid[:20, :100]
    power = 90 - 4.343 * (((rays - 7.3) / 0.6) ** 2 + ((bins - 40.4) / 1.5) ** 2)
    detections = np.array([[6.0, 40.0], [7.0, 41.0], [8.0, 40.0]])
    ((ray, across, along),) = beam_centres(power.astype(np.float32), detections, 5)
    assert (ray + across, along) == pytest.approx((7.3, 40.4), abs=0.03)


def test_the_few_targets_of_empty_country_outvote_the_traffic():
    drive = Drive(DriveConfig("rural", length=700, seed=540))
    # At scan 15 the scenery has 17 inliers, well above the fewest that a cold start accepts.
    estimates = track("mc_ransac", map(drive.scan, range(15, 40)))
    assert step_errors(estimates, drive.truth.poses[15:40])[0].max() < 0.5


def scan_of(power):
    turn = np.arange(len(power)) / len(power)
    rays = (2 * np.pi * turn, np.zeros(len(power)), np.ones(len(power)))
    return Scan(0, power.astype(np.uint8), *rays, Sensor(range_resolution=0.1))


def keypoints(power, **settings):
    config = CenOrbConfig(**{"max_range": 60.0, "resolution": 0.5, **settings})
    return CenOrb(config).describe(scan_of(power), np.zeros(3))


def test_a_raised_floor_is_detected_as_targets_unless_it_is_subtracted():
    power = np.full((40, 600), 10)
    power[:, 25:175] += 30
    power[::2, 398:403] = 120
    for subtract_floor, near in ((True, 0), (False, 40)):
        found = keypoints(power, subtract_floor=subtract_floor, beam_centres=False, threshold=1.2)
        ranges = np.hypot(*found.points.xy.T)
        assert (np.abs(ranges - 10) < 5).sum() == near
        assert (np.abs(ranges - 40) < 0.2).sum() == 20


def test_without_beam_centres_every_ray_that_sees_a_target_gives_a_keypoint():
    power = np.full((60, 600), 10)
    for ray, level in enumerate((80, 120, 80)):
        power[ray::5, 398:403] = level
    assert len(keypoints(power).points) == 12
    assert len(keypoints(power, beam_centres=False).points) == 36


def test_near_the_images_edge_every_keypoint_that_is_kept_has_its_descriptor():
    power = np.full((400, 600), 10)
    for ray in range(400):
        power[ray, 250 + ray % 37 * 5 :][:3] = 120
    found = keypoints(power, beam_centres=False, image_size=170, voxel_size=0.01)
    assert 100 < len(found.points) == len(found.descriptors) < 400
    assert np.abs(found.points.xy).max() == pytest.approx(31.75, abs=0.1)
