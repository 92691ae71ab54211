"""Numbers, durations and lists as an operator would say them."""

import math
from collections.abc import Sequence

from foreshock_agent.basics.times import Clock
from foreshock_console.messages import Rul

_UNITS = ((86400.0, "day"), (3600.0, "hour"), (60.0, "minute"), (1.0, "second"))
_MOST_NAMES = 3


def figure(value: float, resolution: float | None = None) -> str:
    """To the second digit of `resolution`, which is the value itself unless given."""
    scale = abs(resolution or value)
    if not 1e-6 <= scale < 1e12 or abs(value) >= 1e12:
        return f"{value:z.3g}"
    return f"{value:z,.{max(0, 1 - math.floor(math.log10(scale)))}f}"


def measured(value: float, units: str | None = None, resolution: float | None = None) -> str:
    """A reading with its units: to three digits, unless `resolution` says what matters."""
    return with_units(figure(value, resolution or value / 10), units)


def with_units(number: str, units: str | None) -> str:
    return f"{number} {units}" if units else number


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if round(count) == 1 else 's'}"


def duration(length: float, clock: Clock = "utc") -> str:
    if clock == "counter":
        return counted(length, "cycle")
    length = max(length, 0)
    size, unit = next((each for each in _UNITS if length >= 2 * each[0]), _UNITS[-1])
    return counted(length / size, unit)


def time_left(rul: Rul) -> tuple[str, str]:
    """The median, and the interval."""
    median, low, high = (duration(each, rul_clock(rul)) for each in (rul.median, rul.low, rul.high))
    amount, unit = low.split()
    return median, f"{amount if high.split()[1].startswith(unit) else low} to {high}"


def rul_clock(rul: Rul) -> Clock:
    return "utc" if rul.unit == "s" else "counter"


def listed(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], f"{len(names) - _MOST_NAMES + 1} more"]
    if len(names) < 2:
        return "".join(names)
    return f"{', '.join(names[:-1])} and {names[-1]}"
