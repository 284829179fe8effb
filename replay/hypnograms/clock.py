"""Clock times in a scoring.

Only the time of day counts: dates are often anonymised, and 01/02 may be either month.
"""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime

_DAY_S = 86400
_HOUR_S = 3600
# What anonymisers and converters write for a start that they do not know.
UNKNOWN_START = datetime(1985, 1, 1)

_CLOCK = re.compile(
    r"(?:.{6,30}?[ T])??(\d{1,2})(?:[:](\d\d)(?::(\d\d(?:[.,]\d{1,9})?))?|\.(\d\d)\.(\d\d))"
    r"\s*(?:([ap])\.?m\.?)?\s*(z|utc|[+-]\d\d:?\d\d)?",
    re.IGNORECASE,
)


def clock_s(text: str) -> float | None:
    """Seconds since midnight of `23:00:30`, `1/1/2000 11:00:30 PM` and the like."""
    match = _CLOCK.fullmatch(text) if len(text) < 64 else None
    if not match:
        return None
    hour, minute = int(match[1]), int(match[2] or match[4])
    second = float((match[3] or match[5] or "0").replace(",", "."))
    if minute > 59 or second >= 61 or (match[4] and hour > 23):
        return None
    if match[6]:
        hour = hour % 12 + (12 if match[6].lower() == "p" else 0)
    zone = (match[7] or "").replace(":", "")
    ahead_s = int(zone[0] + "1") * (int(zone[1:3]) * 60 + int(zone[3:])) * 60 if zone[3:] else 0
    return hour * _HOUR_S + minute * 60 + second - ahead_s


def between_s(earlier_s: float, later_s: float) -> float:
    """From one time of day to another, across midnight if that is nearer."""
    return math.remainder(later_s - earlier_s, _DAY_S)


def elapsed_s(times_s: Sequence[float], warnings: list[str]) -> list[float]:
    """Times of day as seconds from the earliest."""
    elapsed = [0.0]
    for index in range(1, len(times_s)):
        step_s = between_s(times_s[index - 1], times_s[index])
        at_night = _HOUR_S <= times_s[index] % _DAY_S < 4 * _HOUR_S
        if at_night and times_s[index] % _HOUR_S <= 30 and -_HOUR_S <= step_s <= 30 - _HOUR_S:
            warnings.append("The clock goes back an hour, which is read as the end of summer time.")
            step_s += _HOUR_S
        elapsed.append(elapsed[-1] + step_s)
    earliest_s = min(elapsed)
    return [time_s - earliest_s for time_s in elapsed]


def offset_s(first: str, recording_start: datetime | None, warnings: list[str]) -> float:
    """How long after the recording's first sample the clock showed `first`."""
    first_s, match = clock_s(first) or 0.0, _CLOCK.fullmatch(first)
    if first_s == 0 and len(first) <= len("00:00:00.000"):
        if recording_start and recording_start != UNKNOWN_START:
            warnings.append("The times begin at 00:00:00, so they count from the first sample.")
        return 0.0
    if recording_start is None or recording_start == UNKNOWN_START:
        warnings.append(
            "The recording's start time is unknown, so the scoring is taken to begin with it."
        )
        return 0.0
    start = recording_start
    if match and match[7]:
        start = start.astimezone(UTC)
    elif start.tzinfo is UTC:
        start = start.astimezone()
    midnight = start.replace(hour=0, minute=0, second=0, microsecond=0)
    # A recorder may run for most of a day before the scoring begins, but hardly start long after.
    late_s = between_s((start - midnight).total_seconds() + 6 * _HOUR_S, first_s) + 6 * _HOUR_S
    if abs(late_s) > 1:
        warnings.append(
            f"By the clock, the scoring begins {abs(late_s):,.0f} s "
            f"{'after' if late_s > 0 else 'before'} the recording."
        )
    return late_s
