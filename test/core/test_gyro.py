import numpy as np
import pytest

from radar_odometry import InputError
from radar_odometry.core.gyro import GyroBuffer


def buffer_of(milliseconds):
    gyro = GyroBuffer()
    for time in milliseconds:
        gyro.readings.add(time * 10**6, np.cos(time / 1000))
    return gyro


def test_the_turn_is_the_integral_of_the_rate():
    turn = buffer_of(range(0, 2000, 10)).turn(303 * 10**6, 1255 * 10**6)
    assert turn == pytest.approx(np.sin(1.255) - np.sin(0.303), abs=1e-5)


@pytest.mark.parametrize(
    "times", [[], range(0, 400, 10), range(400, 900, 10), [*range(0, 300, 10), 450, 500]]
)
def test_there_is_no_turn_where_readings_are_missing(times):
    assert buffer_of(times).turn(250 * 10**6, 500 * 10**6) is None


def test_a_reading_that_is_no_number_is_refused():
    with pytest.raises(InputError, match="gyro"):
        GyroBuffer().readings.add(0, float("nan"))


@pytest.mark.parametrize("offset", [3_600_000, -3_600_000])
def test_two_stray_stamps_in_a_row_are_passed_over(offset):
    times = [time + offset * (time in (500, 510)) for time in range(0, 2000, 10)]
    turn = buffer_of(times).turn(303 * 10**6, 1255 * 10**6)
    assert turn == pytest.approx(np.sin(1.255) - np.sin(0.303), abs=1e-5)
