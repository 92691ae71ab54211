"""A history as CSV that a spreadsheet opens safely and that reads back the same."""

import csv
import io
from typing import BinaryIO

import numpy as np
import polars as pl

from foreshock_agent.times import format_time
from foreshock_kernels.arrays import Floats
from foreshock_trainer.history.files.sheet import PAGE_CELLS
from foreshock_trainer.history.names import distinct_names, safe_cell
from foreshock_trainer.history.table import History


def write_csv(history: History, out: BinaryIO) -> None:
    unit = [history.unit_column] if history.unit_column else []
    failure = [history.failure_column] if history.failure_column else []
    header = io.StringIO()
    names = distinct_names(["time", *unit, *history.columns, *failure])
    csv.writer(header, lineterminator="\n").writerow(map(safe_cell, names))
    out.write(header.getvalue().encode())
    unit_names = pl.Series([safe_cell(name) for name in history.unit_names])
    size = PAGE_CELLS // len(names)
    for start in range(0, len(history.times), size):
        rows = np.arange(start, min(start + size, len(history.times)))
        columns = [pl.Series([str(format_time(time, history.clock)) for time in history.times[rows].tolist()])]
        if unit:
            columns.append(unit_names.gather(np.searchsorted(history.unit_starts, rows, side="right") - 1))
        columns += [_cells(values, history.labels) for values in history.values[rows].T]
        if failure:
            columns.append(pl.Series(history.failed[rows]).cast(pl.Int8))
        page = pl.DataFrame(dict(zip(names, columns, strict=True)))
        out.write(page.write_csv(include_header=False).encode())


def _cells(values: Floats, labels: dict[float, str]) -> pl.Series:
    cells = pl.Series(values, nan_to_null=True)
    if not labels or not cells.is_in(list(labels)).any():
        return cells
    words = {code: safe_cell(word) for code, word in labels.items()}
    return cells.replace_strict(words, default=cells.cast(pl.String), return_dtype=pl.String)
