"""Samples in time order, placed on the grid by the same rule as the agent's live aligner."""

import math

from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_kernels.jit import kernel


@kernel
def place_samples(
    times: Floats,
    samples: Floats,
    failed: Flags,
    sources: Ints,
    places: Ints,
    rows: Floats,
    newest: Floats,
    carry: Floats,
) -> None:
    """Write `samples[i, sources[j]]` into `rows[places[i], j]`, and the failure into the last column.

    A column's first sample in a slot is the row's value. If it then changes within the slot, the last
    value stands in for the next row, unless that has its own. A negative source is a column with no
    samples. `rows`, `newest` and the scratch `carry` start as NaN.
    """
    stop = 0
    for place in range(rows.shape[0]):
        row, start = rows[place], stop
        while stop < places.size and places[stop] == place:
            if row[sources.size] != 1.0:
                row[sources.size] = failed[stop]
            stop += 1
        latest = start
        for j in range(sources.size):
            first = last = math.nan
            for index in range(start, stop if sources[j] >= 0 else start):
                value = samples[index, sources[j]]
                if not math.isnan(value):
                    last = value
                    if math.isnan(first):
                        first, latest = value, max(latest, index)
            row[j] = carry[j] if math.isnan(first) else first
            carry[j] = last if last != first else math.nan
        newest[place] = times[latest] if stop > start else newest[place - 1]
