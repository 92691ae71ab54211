"""Stretches of one horizon: those that end in a failure, and healthy ones to set beside them."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_trainer.data.dataset.cycles import Cycles


@dataclass(frozen=True)
class Blocks:
    """Block `i` is rows `starts[i]:stops[i]`. They are in order and do not overlap."""

    starts: Ints
    stops: Ints
    failing: Flags
    cycle: Ints

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, which: Ints | Flags) -> "Blocks":
        return Blocks(self.starts[which], self.stops[which], self.failing[which], self.cycle[which])

    def maxima(self, values: Floats) -> Floats:
        """The largest value in each block, NaN if it has none."""
        edges = np.column_stack([self.starts, self.stops]).ravel()
        return np.fmax.reduceat(np.append(values, np.nan), edges)[::2]

    def rows(self, most_each: int) -> tuple[Ints, Ints]:
        """Evenly spaced rows from each block, its last included, and where each block's begin among them."""
        by_block = []
        for start, stop in zip(self.starts.tolist(), self.stops.tolist(), strict=True):
            stride = math.ceil((stop - start) / most_each)
            from_the_last = np.arange(stop - 1, start - 1, -stride)
            by_block.append(from_the_last[::-1])
        counts = [len(rows) for rows in by_block]
        return np.concatenate(by_block), np.cumsum([0, *counts[:-1]])


def find_blocks(cycles: Cycles, healthy_rows: int | None = None) -> Blocks:
    """A failing block for each failure that could be warned of, and whole healthy blocks of the same length."""
    length = healthy_rows or max(cycles.horizon - cycles.lead + 1, 1)
    deadlines = set(cycles.deadlines.tolist())
    spans = [(start, stop, True) for start, stop in _runs(cycles.warnable, cycles.cycle) if stop - 1 in deadlines]
    for first, stop in _runs(cycles.healthy, cycles.cycle):
        # Counted back from the run's end, so that any remainder is left at its start.
        for start in range(stop - length, first - 1, -length):
            spans.append((start, start + length, False))
    starts, stops, failing = np.array(sorted(spans), dtype=np.int64).reshape(-1, 3).T
    return Blocks(starts, stops, failing.astype(bool), cycles.cycle[starts])


def _runs(mask: Flags, group: Ints) -> list[tuple[int, int]]:
    """The start and stop of each unbroken stretch of the mask within one group."""
    group_if_masked = np.where(mask, group, -1)
    edges = np.flatnonzero(np.diff(group_if_masked, prepend=-1, append=-1)).tolist()
    return [(start, stop) for start, stop in itertools.pairwise(edges) if mask[start]]
