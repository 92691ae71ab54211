"""A history as CSV that a spreadsheet opens safely and that reads back the same."""

import csv
import io
from typing import BinaryIO

import numpy as np
import polars as pl

from foreshock_agent.basics.times import Clock, format_time
from foreshock_kernels.arrays import Floats, Ints
from foreshock_trainer.data.history.files.sheet import PAGE_CELLS
from foreshock_trainer.data.history.names import distinct_names, safe_cell
from foreshock_trainer.data.history.table import History


def write_csv(history: History, out: BinaryIO) -> None:
    unit = [history.unit_column] if history.unit_column else []
    failure = [history.failure_column] if history.failure_column else []
    names = write_header(["time", *unit, *history.columns, *failure], out)
    size = PAGE_CELLS // len(names)
    for start in range(0, len(history.times), size):
        rows = np.arange(start, min(start + size, len(history.times)))
        columns = [time_cells(history.times[rows], history.clock)]
        columns += [unit_cells(history.unit_names, history.unit_starts, rows) for _ in unit]
        columns += [_cells(values, history.labels) for values in history.values[rows].T]
        if failure:
            columns.append(pl.Series(history.failed[rows]).cast(pl.Int8))
        page = pl.DataFrame(dict(zip(names, columns, strict=True)))
        out.write(page.write_csv(include_header=False).encode())


def write_header(names: list[str], out: BinaryIO) -> list[str]:
    """Returns the names, made distinct."""
    header, names = io.StringIO(), list(distinct_names(names))
    csv.writer(header, lineterminator="\n").writerow(map(safe_cell, names))
    out.write(header.getvalue().encode())
    return names


def time_cells(times: Floats, clock: Clock) -> pl.Series:
    return pl.Series([str(format_time(time, clock)) for time in times.tolist()])


def unit_cells(names: tuple[str, ...], starts: Ints, rows: Ints) -> pl.Series:
    return pl.Series([*map(safe_cell, names)]).gather(np.searchsorted(starts, rows, side="right") - 1)


def _cells(values: Floats, labels: dict[float, str]) -> pl.Series:
    cells = pl.Series(values, nan_to_null=True)
    if not labels or not cells.is_in(list(labels)).any():
        return cells
    words = {code: safe_cell(word) for code, word in labels.items()}
    return cells.replace_strict(words, default=cells.cast(pl.String), return_dtype=pl.String)
