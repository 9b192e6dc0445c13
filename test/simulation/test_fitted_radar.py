"""Realistic scans against those of the real RADIATE drive, by the same statistics."""

import cv2
import numpy as np
import pytest
from scipy.ndimage import maximum_filter

from radar_odometry.simulation import Drive, DriveConfig

BIN = 0.1752
NEAR = 30  # bins that hold the vehicle itself


def peaks(power, height, size):
    """Rays and bins of the local maxima more than `height` counts over the scan's median."""
    found = (power == maximum_filter(power, size)) & (power > np.median(power) + height)
    found[:, :NEAR] = False
    return np.nonzero(found)


def target_shape(scans):
    """Counts by which a strong peak falls at one and two rays, and at one and two bins."""
    falls = []
    for power in scans:
        rays, bins = peaks(power, 70, (7, 9))
        steps = [(1, 0), (2, 0), (0, 1), (0, 2)]
        falls.append([power[rays, bins] - power[rays - i, bins - j] for i, j in steps])
    return np.median(np.hstack(falls), axis=1)


def noise(scans):
    """Mean and spread of the quietest eighth of the far sectors."""
    sectors = scans[:, :, 448:].reshape(-1, 40 * 128)
    quiet = sectors[np.argsort(sectors.mean(axis=1))[: len(sectors) // 8]]
    return [quiet.mean(), quiet.std()]


def repeats(earlier, later):
    """Shares of strong peaks within 0.4 m of one in the scan before: moved to fit, and unmoved."""

    def places(power):
        rays, bins = peaks(power, 50, 3)
        return (bins + 0.5) * BIN * np.exp(-2j * np.pi * (rays + 0.5) / 400)

    def pixels(places):
        return np.rint(10 * places.real + 1100).astype(int), np.rint(
            10 * places.imag + 1100
        ).astype(int)

    def share(places):
        return near[pixels(places)].mean(axis=-1)

    near = np.zeros((2200, 2200), np.uint8)
    near[pixels(places(earlier))] = 1
    near = cv2.dilate(near, (np.hypot(*np.mgrid[-4:5, -4:5]) <= 4).astype(np.uint8))
    seen = places(later)[::3]
    forward = np.arange(0.0, 6.0, 0.25)[:, None, None]
    turns = np.radians(np.arange(-6.0, 6.1, 0.4))[:, None]
    moved = seen * np.exp(1j * turns) + forward * np.exp(0.5j * turns)
    return share(moved).max(), share(seen)


def statistics(pairs):
    pairs = np.array(pairs, np.float32)
    scans = pairs[:, 0]
    return {
        "power": np.percentile(scans[:, ::3, NEAR:], [25, 50, 75, 90, 98, 99.9]),
        "noise": noise(scans),
        "target shape": target_shape(scans),
        "peaks a ray": [
            np.mean([len(peaks(power, height, (1, 3))[0]) / 400 for power in scans])
            for height in (26, 50)
        ],
        "repeats": np.mean([repeats(*pair) for pair in pairs], axis=0),
    }


@pytest.fixture(scope="module")
def real(real_data):
    files = sorted((real_data / "drives" / "radiate-2019-02-12" / "Navtech_Polar").iterdir())
    return statistics(
        [
            [cv2.imread(str(path), cv2.IMREAD_GRAYSCALE).T for path in files[i : i + 2]]
            for i in range(0, 700, 40)
        ]
    )


@pytest.fixture(scope="module")
def simulated():
    drive = Drive(DriveConfig.realistic(scene="parkland", length=700, seed=11, traffic=0.2))
    starts = np.linspace(0, len(drive) - 2, 12).astype(int)
    return statistics([[drive.scan(i).power, drive.scan(i + 1).power] for i in starts])


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("power", 0.15),
        ("noise", 0.15),
        ("target shape", 0.2),
        ("peaks a ray", 0.25),
        ("repeats", 0.25),
    ],
)
def test_the_fitted_radar_has_the_statistics_of_the_real_drive(name, tolerance, real, simulated):
    assert simulated[name] == pytest.approx(real[name], rel=tolerance)
