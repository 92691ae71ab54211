"""A column's further samples: those after its first in a row. They count towards the next row.

All of a row's further samples lie in one `log`, in order of arrival. Each column's form a chain through it, from the
newest back. `latched` and `carry` have a value or NaN for each column. A carry stands in if the next row has none.
"""

import math

import numpy as np

from foreshock_kernels.arrays import Floats, Records
from foreshock_kernels.jit import kernel

END = -1  # of a chain
BAD = math.inf
SAMPLE = np.dtype([("time", "f8"), ("value", "f8"), ("link", "i8")])
CHAIN = np.dtype([("newest", "i8"), ("length", "i8")])
# One for each row: its rules, how much of the log is filled, and the samples that the last call did not keep.
LEDGER = np.dtype(
    [
        ("sensors", "i8"),  # how many of the first columns are sensors
        ("longest_chain", "i8"),
        ("averages", "i8"),
        ("failure_holds", "i8"),
        ("filled", "i8"),
        ("repeated", "i8"),
        ("surplus", "i8"),
    ]
)
# A column whose further samples went unused, with the times of the oldest and the newest.
SURPLUS_NOTE = np.dtype([("column", "i8"), ("count", "i8"), ("oldest", "f8"), ("newest", "f8")])


@kernel
def put_further(
    ledger: Records,
    chains: Records,
    log: Records,
    cells: Records,
    latched: Floats,
    time: float,
    first: int,
    values: Floats,
) -> None:
    """Of an open row: the samples that `put_samples` left over. The earliest in time is the row's own."""
    for index in range(values.size):
        column = first + index
        cell, value = cells[column], values[index]
        if not cell["was_taken"]:
            continue
        own_time, own_value = cell["time"], cell["value"]
        if column == cells.size - 1:
            _put_failure_flag(ledger, chains, log, cells, time, value)
        elif time < own_time:
            cell["time"] = time
            cell["value"] = value
            _keep(ledger, chains, log, latched, column, (own_time, own_value), (time, value))
        else:
            _keep(ledger, chains, log, latched, column, (time, value), (own_time, own_value))


@kernel
def _put_failure_flag(ledger: Records, chains: Records, log: Records, cells: Records, time: float, flag: float) -> None:
    """Any 1 makes the row a failure. Where a failure holds, the newest flag decides whether it still stands."""
    cell, chain = cells[cells.size - 1], chains[cells.size - 1]
    if flag == 1.0:
        cell["value"] = 1.0
    if not (ledger[0]["failure_holds"] and time >= cell["time"]):
        return
    cell["time"] = time
    if chain["newest"] == END:
        chain["newest"] = ledger[0]["filled"]
        ledger[0]["filled"] += 1
    chain["length"] = 1
    _write(log, chain["newest"], time, flag, END)


@kernel
def take_further(
    ledger: Records,
    chains: Records,
    log: Records,
    used: Floats,
    latched: Floats,
    carry: Floats,
    time: float,
    notes: Records,
) -> int:
    """Of the last closed row, which has the `used` values: keep the samples in these LATE_NOTEs.

    Those that are truly late are moved to the front, and counted.
    """
    late = 0
    for index in range(notes.size):
        note = notes[index]
        column, value, newest_before = note["column"], note["value"], note["newest_before"]
        if note["shows_lag"] or column == used.size - 1:
            notes[late] = note
            late += 1
            continue
        _keep(ledger, chains, log, latched, column, (time, value), (newest_before, used[column]))
        if time >= newest_before:
            carry_on(latched, carry, column, value, used[column])
    return late


@kernel
def _keep(
    ledger: Records,
    chains: Records,
    log: Records,
    latched: Floats,
    column: int,
    sample: tuple[float, float],
    known: tuple[float, float],
) -> None:
    """A sample with the time of another is a repeat, unless it is news that no average will take in.

    `sample` and the `known` one are each a time and a value.
    """
    entry, chain = ledger[0], chains[column]
    time, value = sample
    later, place = END, chain["newest"]
    while place != END and log[place]["time"] > time:
        later, place = place, log[place]["link"]
    is_in_chain = place != END and log[place]["time"] == time
    value_before = log[place]["value"] if is_in_chain else known[1]
    is_averaged = entry["averages"] and column < entry["sensors"] and math.isnan(latched[column])

    if (is_in_chain or time == known[0]) and (value_before == value or is_averaged):
        entry["repeated"] += 1
    elif chain["length"] >= entry["longest_chain"]:
        entry["surplus"] += 1
    elif is_in_chain:
        log[place]["value"] = value
    else:
        _write(log, entry["filled"], time, value, place)
        if later == END:
            chain["newest"] = entry["filled"]
        else:
            log[later]["link"] = entry["filled"]
        chain["length"] += 1
        entry["filled"] += 1


@kernel
def _write(log: Records, place: int, time: float, value: float, link: int) -> None:
    log[place]["time"] = time
    log[place]["value"] = value
    log[place]["link"] = link


@kernel
def carry_on(latched: Floats, carry: Floats, column: int, value: float, used: float) -> None:
    """A column's newest value did not get into its row, which has `used`. A mere repeat changes nothing."""
    is_latched = not math.isnan(latched[column])
    if is_latched:
        latched[column] = value
    carry[column] = math.nan if is_latched or value in (used, BAD) else value


@kernel
def carry_newest(chains: Records, log: Records, used: Floats, latched: Floats, carry: Floats) -> None:
    """A row has closed with the `used` values. Each column's newest further sample may stand in for the next."""
    for column in range(chains.size):
        newest = chains[column]["newest"]
        if newest != END:
            carry_on(latched, carry, column, log[newest]["value"], used[column])


@kernel
def use_carry(cells: Records, latched: Floats, carry: Floats, values: Floats) -> None:
    """What was carried stands in for the columns that this row lacks. A failure is never lost."""
    if carry[carry.size - 1] == 1.0:
        values[carry.size - 1] = 1.0
    for column in range(cells.size):
        if math.isnan(cells[column]["time"]) and not math.isnan(carry[column]):
            values[column] = carry[column]
            if not math.isnan(latched[column]):
                latched[column] = carry[column]
        carry[column] = math.nan


@kernel
def use_further(
    ledger: Records,
    chains: Records,
    log: Records,
    cells: Records,
    latched: Floats,
    carry: Floats,
    may_average: bool,
    values: Floats,
    notes: Records,
) -> int:
    """Average the last row's further samples into this row's `values`, or count those that go unused.

    Writes a SURPLUS_NOTE for each sensor that loses more than jitter explains, and gives their number. This uses the
    chains up. A state that is told again loses nothing, so only the sensors are looked at.
    """
    entry = ledger[0]
    noted = 0
    for column in range(entry["sensors"]):
        newest, own_value = chains[column]["newest"], cells[column]["value"]
        if newest == END:
            continue
        oldest, good, last_good = _turn_round(log, newest)
        has_own = not math.isnan(own_value)
        if may_average and has_own:
            if good or own_value != BAD:
                values[column] = _mean(log, oldest, last_good, own_value)
                carry_on(latched, carry, column, own_value, values[column])
            continue
        surplus = max(good if has_own else good - 1, 0)  # with none of its own, the last one stood in
        entry["surplus"] += surplus
        if surplus > 1 and not entry["averages"] and math.isnan(latched[column]):
            note = notes[noted]
            noted += 1
            note["column"] = column
            note["count"] = surplus
            note["oldest"] = log[oldest]["time"]
            note["newest"] = log[newest]["time"]
    return noted


@kernel
def _turn_round(log: Records, newest: int) -> tuple[int, int, float]:
    """Have a chain run forwards in time. Gives its new start, how many samples are good, and the last good value."""
    good, last_good = 0, math.nan
    later, place = END, newest
    while place != END:
        if log[place]["value"] != BAD:
            last_good = last_good if good else log[place]["value"]
            good += 1
        earlier = log[place]["link"]
        log[place]["link"] = later
        later, place = place, earlier
    return later, good, last_good


@kernel
def _mean(log: Records, oldest: int, last_good: float, own_value: float) -> float:
    """Of the good values.

    They are summed in order and about the last, as in `grid.place_samples`, so equal values give exactly that value.
    """
    last = last_good if own_value == BAD else own_value
    count = 0 if own_value == BAD else 1
    total = 0.0
    place = oldest
    while place != END:
        if log[place]["value"] != BAD:
            total += log[place]["value"] - last
            count += 1
        place = log[place]["link"]
    return last + total / count
