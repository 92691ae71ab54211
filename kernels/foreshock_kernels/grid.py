"""Samples in time order, placed on the grid by the same rule as the agent's live aligner."""

import math

from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_kernels.jit import kernel


@kernel
def place_samples(
    times: Floats, samples: Floats, failed: Flags, places: Ints, rows: Floats, newest: Floats, carry: Floats
) -> None:
    """Write sample `i` into `rows[places[i]]`. `rows`, `newest` and the scratch `carry` start as NaN.

    A column's first sample in a slot is the row's value. If it then changes within the slot, the last
    value stands in for the next row, unless that has its own. The last column is the failure.
    """
    columns, index = samples.shape[1], 0
    for place in range(rows.shape[0]):
        row, first = rows[place], index
        while index < places.size and places[index] == place:
            for j in range(columns):
                if math.isnan(row[j]) and not math.isnan(samples[index, j]):
                    row[j], newest[place] = samples[index, j], times[index]
            if row[columns] != 1.0:
                row[columns] = failed[index]
            index += 1
        if math.isnan(newest[place]):
            newest[place] = times[first] if index > first else newest[place - 1]
        for j in range(columns):
            last = row[j]
            for later in range(first + 1, index):
                if not math.isnan(samples[later, j]):
                    last = samples[later, j]
            changed = not math.isnan(last) and last != row[j]
            if math.isnan(row[j]):
                row[j] = carry[j]
            carry[j] = last if changed else math.nan
