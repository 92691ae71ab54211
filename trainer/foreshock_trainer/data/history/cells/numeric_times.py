"""Times written as numbers: epochs, spreadsheet serial dates, run-together dates and counters."""

from typing import Literal

import numpy as np
import polars as pl

from foreshock_agent.basics.times import TICK_ERA, TICK_ORIGINS, TICKS_A_SECOND
from foreshock_kernels.arrays import Floats
from foreshock_trainer.data.history.cells.dates import read_dates
from foreshock_trainer.data.history.cells.stamps import DAY, Stamps, absolute_stamps, local_stamps
from foreshock_trainer.data.history.names import COUNTER_WORDS, words_of

NumericTime = Literal["epoch", "serial", "digits", "counter"]

_FIRST_EPOCH = 1e8  # 1973
_SERIAL_OF_1970 = 25569
_SERIALS = (32874, 73051)  # 1990 to 2100
_FROM_1904 = (3.2e9, 4.2e9)  # LabVIEW counts from then: 2005 to 2037, where Unix seconds would be past 2070
_1904_TO_1970 = 2_082_844_800
_ELAPSED_WORDS = COUNTER_WORDS | {"s", "sec", "ms", "min", "h", "hours"}


def kind_of_numeric_time(name: str, numbers: Floats) -> NumericTime:
    """`numbers` is a sample with no NaN."""
    middle = float(np.median(numbers))
    if middle > 1e7 and len(f"{middle:.0f}") in (8, 10, 12, 14):
        days = _read_digits(numbers).wall / DAY + _SERIAL_OF_1970
        if ((days >= _SERIALS[0]) & (days < _SERIALS[1])).all():
            return "digits"
    if middle >= _FIRST_EPOCH:
        return "epoch"
    words = set(words_of(name))
    if _SERIALS[0] <= middle < _SERIALS[1] and not words & _ELAPSED_WORDS:
        # Tenths and hundredths are seconds on a stopwatch; minutes are never such round parts of a day.
        odd_fractions = (np.abs(numbers - np.round(numbers, 2)) > 1e-7).any()
        if odd_fractions or words & {"date", "datetime", "datum", "timestamp", "start", "end"}:
            return "serial"
    return "counter"


def read_numeric_times(numbers: Floats, kind: NumericTime) -> Stamps:
    numbers = np.where(np.isfinite(numbers), numbers, np.nan)
    if kind == "counter":
        return absolute_stamps(numbers, "counter")
    if kind == "digits":
        return _read_digits(numbers)
    if kind == "serial":
        days = np.where((numbers >= 0) & (numbers < 1e6), numbers, np.nan) - _SERIAL_OF_1970
        return local_stamps(seconds_from_days(days))
    per_second = np.select([numbers >= 1e17, numbers >= 1e14, numbers >= 1e11], [1e9, 1e6, 1e3], 1.0)
    seconds = numbers / per_second
    seconds = np.where((numbers > _FROM_1904[0]) & (numbers < _FROM_1904[1]), seconds - _1904_TO_1970, seconds)
    for origin in TICK_ORIGINS if (per_second == 1e9).any() else ():
        ticked = np.round(numbers / TICKS_A_SECOND - origin, 3)  # a float holds so many ticks only to some 10 µs
        seconds = np.where((ticked >= TICK_ERA[0]) & (ticked < TICK_ERA[1]), ticked, seconds)
    return absolute_stamps(np.where((seconds >= 0) & (seconds < 1e11), seconds, np.nan))


def seconds_from_days(days: Floats) -> Floats:
    """Undo the rounding of a fraction of a day, which is often written to only five or six places."""
    seconds = days * DAY
    readable = ~np.isnan(days)
    places = next((n for n in range(4, 9) if np.allclose(days[readable].round(n), days[readable], 0, 1e-10)), 9)
    for step in (60.0, 1.0):
        rounded = np.round(seconds / step) * step
        if (np.abs(rounded - seconds)[readable] <= max(0.51 * DAY * 10.0**-places, 0.002)).all():
            return rounded
    return np.round(seconds, 3)


def _read_digits(numbers: Floats) -> Stamps:
    """Twelve digits that start with no century have a two-digit year."""
    text = pl.Series(numbers).cast(pl.Int64, strict=False).cast(pl.String)
    return read_dates(text.str.replace("^(2[1-9][0-9]{10}|1[0-8][0-9]{10})$", "20$1"))
