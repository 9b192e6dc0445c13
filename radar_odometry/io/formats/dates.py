"""Dates and times in ISO 8601. Python 3.10 reads too few of its spellings, such as a final Z."""

import re
from datetime import datetime

_DATE_AND_TIME = re.compile(
    r"(\d{4})-?(\d\d)-?(\d\d)."
    r"(\d\d)(?::?(\d\d)(?::?(\d\d)(?:[.,:](\d+))?)?)?"
    r" ?(?:(Z)|([+-]\d\d)(?::?(\d\d)(?::00)?)?)?"
)


def parse_date(text: str) -> datetime:
    """Read a date and time, to the microsecond. Raises `ValueError` if the text is not one."""
    match = _DATE_AND_TIME.fullmatch(text)
    if match:
        year, month, day, hour, minute, second, fraction, utc, hours, minutes = match.groups("")
        zone = f"{hours or '+00'}:{minutes:0>2}" if utc or hours else ""
        text = f"{year}-{month}-{day}T{hour}:{minute:0>2}:{second:0>2}.{fraction:0<6.6}{zone}"
    return datetime.fromisoformat(text)
