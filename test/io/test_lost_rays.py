"""Images from a recorder that writes each ray to the next free row, even after a lost one."""

import numpy as np
import pytest
import recordings as r

from radar_odometry import open_sequence

RNG = np.random.default_rng(0)
VEHICLE = RNG.integers(0, 100, (400, 10))


def sweep():
    """Noise, with the vehicle's own echoes in the first bins."""
    power = RNG.integers(1, 40, (400, 576))
    power[:, :10] += VEHICLE
    return power.astype(np.uint8)


def read(parent, images, repair=True):
    for number, image in enumerate(images):
        r.save(parent / f"{number}.png", image.T)
    sequence = open_sequence(parent, {"sensor": "radiate", "source.repair_lost_rays": repair})
    return [scan.power for scan in sequence], " ".join(sequence.notes)


@pytest.mark.parametrize("lost", [[0], [123], [399], [7, 200, 201], list(range(50, 59))], ids=str)
def test_each_ray_is_put_back_at_its_azimuth(tmp_path, lost):
    before = sweep()
    true = sweep()
    arrived = np.delete(np.arange(400), lost)
    (_, found), notes = read(tmp_path, [before, np.vstack([true[arrived], before[len(arrived) :]])])
    assert np.array_equal(found[arrived], true[arrived]) and "lost rays" in notes
    assert found[lost].any() == (len(lost) <= 3)


def test_whole_sweeps_and_a_blanked_sector_are_left_alone(tmp_path):
    images = [sweep() for _ in range(3)]
    for image in images:
        image[380:] = 0
    found, notes = read(tmp_path, images)
    assert np.array_equal(found, images) and "lost rays" not in notes


def test_the_repair_can_be_turned_off(tmp_path):
    before = sweep()
    images = [before, np.vstack([sweep()[1:], before[-1:]])]
    found, notes = read(tmp_path, images, repair=False)
    assert np.array_equal(found, images) and "lost rays" not in notes


def test_a_standing_radar_whose_weak_returns_are_zero_is_left_alone(tmp_path):
    images = [np.where(image > 36, image, 0) for image in (sweep(), sweep(), sweep())]
    for image in images:
        image[390:, 10:] = 0
        image[390:, :10] = VEHICLE[390:]
    found, notes = read(tmp_path, images)
    assert np.array_equal(found, images) and "lost rays" not in notes


def test_the_real_boats_images_are_left_alone(real_data):
    settings = {"radar.range_resolution": 2.0, "source.rays": "rows"}
    sequence = open_sequence(real_data / "drives/boat/radar", settings)
    for index, scan in enumerate(sequence):
        assert np.array_equal(scan.power, sequence.scan(index).power)


def test_on_the_real_drive_the_vehicles_own_echoes_line_up(real_drive):
    sequence = open_sequence(real_drive)
    restored = [scan.power for _, scan in zip(range(60), sequence, strict=False)]
    stored = [sequence.scan(index).power for index in range(60)]

    def shifted_share(images):
        """Of the sweeps, by the last quadrant's near bins that the repair does not look at."""
        near = np.array(images, float)[:, 300:390, 11:14]
        usual = np.median(near, axis=0)
        in_place = np.abs(near[:, :-1] - usual[:-1]).mean(axis=(1, 2))
        return np.mean(np.abs(near[:, :-1] - usual[1:]).mean(axis=(1, 2)) < in_place)

    assert shifted_share(stored) > 0.15
    assert shifted_share(restored[1:]) == 0
