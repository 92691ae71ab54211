"""Work on each column of a table that is stored row by row."""

import itertools
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from foreshock_kernels.arrays import Floats
from foreshock_trainer.scanning.runs import map_passes

Result = TypeVar("Result")

# To read one column fetches its neighbours from memory too. So they are copied together, in tiles that fit the cache.
_TILE_COLUMNS, _TILE_ROWS = 8, 1024


def map_columns(work: Callable[[int, Floats], Result], table: Floats) -> list[Result]:
    """`work` is given each column's index and a contiguous copy of it. A large table is shared between threads."""

    def on_neighbours(first: int) -> list[Result]:
        neighbours = table[:, first : first + _TILE_COLUMNS]
        columns = np.empty(neighbours.shape[::-1])
        for start in range(0, len(table), _TILE_ROWS):
            columns[:, start : start + _TILE_ROWS] = neighbours[start : start + _TILE_ROWS].T
        return [work(index, column) for index, column in enumerate(columns, first)]

    by_neighbours = map_passes(on_neighbours, range(0, table.shape[1], _TILE_COLUMNS), table)
    return list(itertools.chain.from_iterable(by_neighbours))
