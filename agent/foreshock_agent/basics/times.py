"""Times and durations as text. Inside, a time is a float: epoch seconds, or a counter's own value."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Literal

from foreshock_agent.basics.errors import InputError

Clock = Literal["utc", "counter"]

# Windows counts ticks of 100 ns from 1601, and .NET from the year 1. Each is known by its size between 2000 and 2100,
# which as Unix nanoseconds would be before 1991. These are their origins' seconds before 1970.
TICK_ORIGINS, TICKS_A_SECOND, TICK_ERA = (11_644_473_600, 62_135_596_800), 10**7, (946_684_800, 4_102_444_800)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS = {
    1e-3: ("ms",),
    1.0: ("s", "sec", "secs", "second", "seconds"),
    60.0: ("min", "m", "mins", "minute", "minutes"),
    3600.0: ("h", "hr", "hrs", "hour", "hours"),
    86400.0: ("d", "day", "days"),
    604800.0: ("w", "week", "weeks"),
    2592000.0: ("month", "months"),
    31536000.0: ("year", "years"),
}
_SECONDS_IN = {name: seconds for seconds, names in _UNITS.items() for name in names}
_COUNTER_UNITS = ("", "cycle", "cycles")
_DURATION = re.compile(r"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)\s*([a-z]*)")


@lru_cache(256, typed=True)  # the messages of one row, and of one finding, repeat their times
def format_time(time: float, clock: Clock) -> str | int | float:
    """The time as messages carry it: ISO 8601 UTC, or a number where time is a counter."""
    if clock == "counter":
        return int(time) if float(time).is_integer() else float(time)
    text = (_EPOCH + timedelta(seconds=time)).isoformat()[:-6]
    return (text.rstrip("0") if "." in text else text) + "Z"


def parse_duration(text: str, clock: Clock, what: str) -> float:
    """Read '20min' as seconds, or a bare number where time is a counter. `what` names the setting."""
    match = _DURATION.fullmatch(text.strip().lower())
    if match and float(match[1]) < 1e15:
        amount, unit = float(match[1]), match[2]
        if amount == 0 or (clock == "counter" and unit in _COUNTER_UNITS):
            return amount
        if clock == "utc" and unit in _SECONDS_IN:
            return amount * _SECONDS_IN[unit]
    if clock == "counter":
        raise InputError(f"{what}: {text!r} is not a duration. Time is a counter here: give a bare number.")
    raise InputError(f"{what}: {text!r} is not a duration. Give a number and a unit: 30s, 20min, 4h or 2d.")


def format_duration(duration: float, clock: Clock) -> str:
    """A duration to three or four digits, for people to read."""
    if clock == "counter":
        return f"{duration:.6g}"
    for seconds in (86400.0, 3600.0, 60.0):
        if duration >= 2 * seconds:
            return f"{duration / seconds:.4g}{_UNITS[seconds][0]}"
    return f"{duration:.4g}s"
