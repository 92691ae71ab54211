"""The aligner's kernels, compiled once for the types that they are always given."""

from functools import cache

import numpy as np

from foreshock_kernels import screening
from foreshock_kernels.align import cells, further, sources
from foreshock_kernels.jit import specialised


class Kernels:
    """These check no types, which would take longer than their work. Arrays must be contiguous."""

    def __init__(self) -> None:
        row = np.zeros(1, cells.CELL)
        table = np.zeros(1, sources.SOURCE)
        floats = np.zeros(1)
        self.any_unusable = specialised(screening.any_unusable, np.zeros((1, 4)), floats)
        screening.is_invalid(np.zeros(4), 0.0)  # so that the first invalid reading need not wait for the compiler
        self.first_sample = specialised(cells.first_sample, floats)
        self.open_cells = specialised(cells.open_cells, row, table, floats)
        self.latch = specialised(cells.latch, table, floats, np.zeros(1, np.int64))
        self.put_samples = specialised(cells.put_samples, row, 0.0, 0, floats)
        self.close_cells = specialised(cells.close_cells, row, floats, floats)
        self.note_samples = specialised(sources.note_samples, table, 0, 0.0, 0, floats, 0, 0.0)
        notes = np.zeros(1, sources.LATE_NOTE)
        self.note_late_samples = specialised(
            sources.note_late_samples, table, 0, 0.0, 0, floats, 0.0, 0, 0.0, True, notes
        )
        log = np.zeros(1, further.SAMPLE)
        chains = np.zeros(1, further.CHAIN)
        kept = np.zeros(1, further.LEDGER), chains, log
        surplus = np.zeros(1, further.SURPLUS_NOTE)
        self.put_further = specialised(further.put_further, *kept, row, floats, 0.0, 0, floats)
        self.take_further = specialised(further.take_further, *kept, floats, floats, floats, 0.0, notes)
        self.use_further = specialised(further.use_further, *kept, row, floats, floats, True, floats, surplus)
        self.carry_on = specialised(further.carry_on, floats, floats, 0, 0.0, 0.0)
        self.carry_newest = specialised(further.carry_newest, chains, log, floats, floats, floats)
        self.use_carry = specialised(further.use_carry, row, floats, floats, floats)
        self.note_reached_row = specialised(sources.note_reached_row, table, row, 0)
        self.note_closed_row = specialised(sources.note_closed_row, table, row, 0)
        self.note_lag = specialised(sources.note_lag, table, 0, 0.0, 0)
        self.was_missed = specialised(sources.was_missed, table, 0, 0)
        self.lag_holding_back = specialised(sources.lag_holding_back, table, row, 0, 0, 0, 0, 0.0)


@cache
def compiled_kernels() -> Kernels:
    return Kernels()
