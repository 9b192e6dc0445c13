from datetime import datetime, timedelta, timezone
from pathlib import Path

import pytest

from radar_odometry.io.formats.table import Row

NOON = datetime(2024, 3, 9, 12, 5, 7)


def parse_date(text):
    return Row(Path(), 1, [text.replace(",", ".")]).date(0)


@pytest.mark.parametrize(
    ("text", "microseconds", "minutes_east"),
    [
        ("2024-03-09 12:05:07", 0, None),
        ("2024-03-09T12:05:07.25Z", 250_000, 0),
        ("2024-03-09T12:05:07,123456789+01", 123_456, 60),
        ("2024-03-09 12:05:07.5 +0530", 500_000, 330),
        ("2024-03-09 12:05:07:125Z", 125_000, 0),
        ("20240309T12:05:07-03:30", 0, -210),
        ("2024-03-09 12:05:07 UTC+2", 0, 120),
        ("2024-03-09 12:05:07 GMT-0500", 0, -300),
    ],
)
def test_each_spelling_is_read_on_every_python(text, microseconds, minutes_east):
    zone = None if minutes_east is None else timezone(timedelta(minutes=minutes_east))
    found = parse_date(text)
    assert found == NOON.replace(microsecond=microseconds, tzinfo=zone)


@pytest.mark.parametrize("text", ["12:05:07", "2024-13-09 12:05", "09-03-2024 12:05"])
def test_what_is_not_a_date_with_the_year_first_is_refused(text):
    assert parse_date(text) is None
