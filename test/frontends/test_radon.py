"""Front end `radon`, against line sums, closed forms and motions that are known exactly."""

import statistics
from dataclasses import replace

import numpy as np
import pytest
from scipy import fft, ndimage

from radar_odometry import InputError, Scan, Sensor, open_sequence
from radar_odometry.core.geometry import se2
from radar_odometry.core.motion import Guess
from radar_odometry.frontends.radon.config import RadonConfig
from radar_odometry.frontends.radon.correlation import ImageCorrelator, SliceCorrelator
from radar_odometry.frontends.radon.echoes import Echoes
from radar_odometry.frontends.radon.front_end import Radon
from radar_odometry.frontends.radon.robust import biweight, mad_inliers
from radar_odometry.frontends.radon.sampling import rotate_image, sampled_image
from radar_odometry.frontends.radon.slices import ANGLES, LineSums, RadonSlices
from radar_odometry.preprocessing.cartesian import Grid

STILL = np.zeros(3)
NO_IDEA = Guess(np.eye(3), STILL, 3.0, 0.3)


@pytest.fixture(scope="module")
def radon():
    return Radon(RadonConfig())


@pytest.fixture(scope="module")
def real_scan(oxford_sequence):
    return next(iter(open_sequence(oxford_sequence)))


def scan_of(power):
    turn = np.arange(len(power)) / len(power)
    rays = (-2 * np.pi * turn, (turn - 0.5) / 4, np.ones(len(power)))
    return Scan(0, power.astype(np.uint8), *rays, Sensor(range_resolution=0.1))


def turned(scan, degrees):
    """What the radar would see after turning left, on the same grid of rays."""
    rows = degrees / 360 * len(scan.power)
    power = ndimage.shift(scan.power[:, :2400], (rows, 0), order=1, mode="grid-wrap")
    return replace(scan, power=power)


def line_sums(image, size, displacements):
    """Equation 5 on the whole magnitude spectrum, a pixel a step, within its inscribed circle."""
    magnitude = np.abs(fft.fftshift(fft.fft2(image, (size, size))))
    normals = np.exp(1j * np.pi * np.arange(ANGLES) / ANGLES)[:, None]
    along, slices = np.arange(2 - size // 2, size // 2 - 1), []
    for displacement in displacements:
        line = displacement + 1j * along
        points = normals * line[np.abs(line) <= size // 2 - 2] + size // 2 * (1 + 1j)
        slices.append(
            ndimage.map_coordinates(magnitude, [points.real, points.imag], order=1).sum(1)
        )
    return np.array(slices)


def test_fast_slices_give_the_rotation_error_of_plain_line_sums(real_scan):
    size, count, harmonics, angles = 256, 37, 77, [0.0, 0.4, -3.3, 11.0]
    radon, correlator = RadonSlices(size, count, harmonics), SliceCorrelator(ANGLES, harmonics)
    fast, plain = [], []
    for degrees in angles:
        echoes = Echoes.strongest(turned(real_scan, degrees), 120, 20, 50.0, 0.2)
        image = echoes.image(STILL, 0.0, size // 2, 0.8)
        fast.append(radon.harmonics(np.abs(fft.rfft2(image, (size, size))))[::9])
        plain.append(fft.rfft(line_sums(image, size, range(0, count, 9)))[:, :harmonics])

    def errors(series):
        shifts = [correlator.shifts(series[0] * s.conj(), 0.0, ANGLES) for s in series[1:]]
        return np.abs(np.median(shifts, axis=1) * 180 / ANGLES - angles[1:])

    assert np.linalg.norm((fast[0] - plain[0])[:, 1:]) < 0.1 * np.linalg.norm(plain[0][:, 1:])
    assert errors(plain).max() < 0.1
    assert errors(fast).mean() < errors(plain).mean() + 0.01


@pytest.mark.parametrize("degrees", [-30.0, -12.3, -1.0, -0.15, 0.0, 0.3, 4.7, 21.1, 30.0])
def test_a_real_scan_turned_by_a_known_angle_gives_that_angle(radon, real_scan, degrees):
    scans = turned(real_scan, 0.0), turned(real_scan, degrees)
    registration = radon.match(*(radon.describe(scan, STILL) for scan in scans), NO_IDEA)
    assert np.degrees(registration.rotation.yaw) == pytest.approx(degrees, abs=0.1)
    assert registration.translation_at(registration.rotation.yaw).xy == pytest.approx(
        [0, 0], abs=0.03
    )


def test_the_guess_settles_the_half_turn(radon, real_scan):
    pictures = [radon.describe(turned(real_scan, degrees), STILL) for degrees in (0.0, 150.0)]
    turn = radon.match(*pictures, replace(NO_IDEA, T_earlier_later=se2(0, 0, 2.4))).rotation
    assert np.degrees(turn.yaw) == pytest.approx(150.0, abs=0.1)


def test_noise_has_no_peak(radon):
    rng = np.random.default_rng(0)
    pictures = [radon.describe(scan_of(rng.integers(0, 256, (400, 1000))), STILL) for _ in "ab"]
    registration = radon.match(*pictures, NO_IDEA)
    assert registration.translation_at(registration.rotation.yaw) is None


@pytest.mark.parametrize("floor", [0, 60])
def test_the_filter_keeps_the_k_strongest_above_the_floor(floor):
    power = np.full((32, 1000), floor)
    power[3, [100, 200, 300, 400, 500]] += [50, 90, 30, 70, 60]
    power[7, [100, 200]] += [20, 21]
    echoes = Echoes.strongest(scan_of(power), k=3, threshold=20, reach=100.0, length=0.1)
    assert echoes.rays.tolist() == [3, 3, 3, 7]
    assert echoes.ranges == pytest.approx([20.05, 40.05, 50.05, 20.05])
    assert echoes.weights == pytest.approx([7.0, 5.0, 4.0, 0.1])


def test_an_echo_is_drawn_where_it_was_at_mid_sweep():
    power = np.zeros((400, 1000))
    power[0, 299] = 100  # straight ahead, an eighth of a second early
    echoes = Echoes.strongest(scan_of(power), k=3, threshold=20, reach=50.0, length=0.1)
    image = echoes.image(np.array([20.0, 0.0, 0.0]), np.pi / 2, 256, 0.4)
    xy = (np.array(ndimage.center_of_mass(image)) - 128) * 0.4
    assert xy == pytest.approx([0.0, 29.95 + 20 * 0.049 - 20 / 8], abs=1e-3)


def test_slices_shifted_by_fractions_of_a_sample_give_those_shifts():
    shifts = np.array([-200.3, -0.49, 0.0, 0.07, 31.5])
    cross = np.exp(-2j * np.pi * np.outer(shifts, np.arange(77)) / ANGLES)
    assert SliceCorrelator(ANGLES, 77).shifts(cross, 0.0, ANGLES) == pytest.approx(shifts, abs=0.01)


def test_an_image_shifted_by_fractions_of_a_pixel_gives_that_shift():
    image, correlator = np.random.default_rng(0).random((128, 128)), ImageCorrelator(128, 0.6)
    moved = fft.ifft2(ndimage.fourier_shift(fft.fft2(image), (7.3, -20.45))).real
    peak = correlator.peak(correlator.band(moved) * correlator.band(image).conj(), STILL[:2], 64.0)
    assert peak.shift == pytest.approx([7.3, -20.45], abs=0.01)


def test_of_two_like_peaks_the_expected_one_wins():
    image, correlator = np.random.default_rng(0).random((128, 128)), ImageCorrelator(128, 0.6)
    both = image + 0.8 * np.roll(image, 15, axis=0)
    cross = correlator.band(both) * correlator.band(image).conj()
    assert correlator.peak(cross, np.array([14.0, 0]), 64.0).shift[0] == pytest.approx(0, abs=0.1)
    assert correlator.peak(cross, np.array([14.0, 0]), 4.0).shift[0] == pytest.approx(15, abs=0.1)


def test_mad_rejection_cuts_at_the_threshold():
    # The median is 0 and the MAD is 1, so 1.5 sigmas are 2.2239.
    values = np.array([-2.23, -1.0, -0.5, 0.0, 0.5, 2.22, 40.0])
    assert mad_inliers(values, 1.5).tolist() == [False, True, True, True, True, True, False]


def test_the_biweight_equals_its_equations_term_by_term():
    values = [0.3, -1.2, 0.8, 2.5, 0.1, -0.4, 6.5, 1.1, 90.0]
    median = statistics.median(values)
    deviations = [value - median for value in values]
    mad = statistics.median(map(abs, deviations))
    near = [(d, (1 - (d / 6 / mad) ** 2) ** 2) for d in deviations if abs(d) < 6 * mad]
    location = median + sum(d * w for d, w in near) / sum(w for _, w in near)
    wide = [(d, (d / 9 / mad) ** 2) for d in deviations if abs(d) < 9 * mad]
    spread = (len(values) * sum(d**2 * (1 - u2) ** 4 for d, u2 in wide)) ** 0.5
    scale = spread / abs(sum((1 - u2) * (1 - 5 * u2) for _, u2 in wide))
    assert biweight(np.array(values)) == pytest.approx((location, scale))


def test_the_biweight_finds_a_gaussian_among_outliers():
    values = np.random.default_rng(0).normal(5.0, 2.0, 20_000)
    values[:200] = 1e3
    assert biweight(values) == pytest.approx((5.0, 2.0), abs=0.06)
    assert biweight(np.full(5, 3.0)) == (3.0, 0.0)


@pytest.mark.parametrize("size", [127, 128])
def test_line_sums_equal_equation_5(size):
    # Smooth all round, so that no power lies at the circle, where the two sums end differently.
    dots = np.random.default_rng(0).random((size, size)) ** 20
    # With no mean, since OpenCV 4.11 samples in steps of 1/32 pixel, which a sharp peak shows.
    image = ndimage.gaussian_filter(dots - dots.mean(), 1.5, mode="wrap")
    found = LineSums(size, 30, 77).harmonics(np.abs(fft.rfft2(image)))[::7]
    expected = fft.rfft(line_sums(image, size, range(0, 30, 7)))[:, :77]
    assert np.linalg.norm((found - expected)[:, 1:]) < 0.02 * np.linalg.norm(expected[:, 1:])


def test_the_papers_filter_keeps_whole_powers_and_ties_and_ignores_the_floor():
    power = np.full((32, 1000), 25)
    power[3, [100, 200, 300, 400, 500]] = [50, 90, 60, 70, 60]
    power[7, [10, 100]] = [200, 26]  # the first is the vehicle itself
    echoes = Echoes.strongest_raw(scan_of(power), k=3, threshold=25, reach=100.0)
    assert echoes.rays.tolist() == [3, 3, 3, 3, 7]
    assert echoes.ranges == pytest.approx([20.05, 30.05, 40.05, 50.05, 10.05])
    assert echoes.weights == pytest.approx([9.0, 6.0, 7.0, 6.0, 2.6])


def test_a_sampled_echo_lies_where_it_was_at_mid_sweep_and_turns_about_the_radar():
    power = np.zeros((400, 1000))
    power[50, 290:310] = 100  # 45° to the right, 3/32 of a second early
    echoes = Echoes.strongest_raw(scan_of(power), k=30, threshold=20, reach=50.0)
    image = sampled_image(echoes, np.array([20.0, 0.0, 0.0]), Grid(255, 0.3))
    along = (30.0 + 20 * 0.049 * 0.5**0.5) * 0.5**0.5
    x, y = along - 20 * 3 / 32, -along
    for picture, expected in ((image, [x, y]), (rotate_image(image, np.pi / 2), [-y, x])):
        xy = (np.array(ndimage.center_of_mass(picture)) - 127) * 0.3
        assert xy == pytest.approx(expected, abs=0.08)


def test_slices_beyond_the_spectrum_are_refused():
    with pytest.raises(InputError, match="at most 256"):
        RadonConfig(slices=257)
