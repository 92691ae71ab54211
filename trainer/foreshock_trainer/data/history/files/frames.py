"""Tables that already have typed columns: Parquet files, data frames and arrays."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from foreshock_agent.basics.errors import InputError
from foreshock_trainer.data.history.files.sheet import PAGE_CELLS, Page, Sheet
from foreshock_trainer.data.history.limits import check_table_size
from foreshock_trainer.data.history.names import distinct_names

IN_MEMORY = "the data"


def read_parquet(path: Path) -> Sheet:
    try:
        table = pl.scan_parquet(path.resolve(), glob=False)
        check_table_size(str(path), table.select(pl.len()).collect().item(), len(table.collect_schema()))
        return Sheet(str(path), _pages(str(path), table.collect()))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path}: the Parquet file is damaged ({cause}). Copy or export it again.") from None


def sheet_from_data(data: Any, columns: Sequence[str] | None, time_name: str) -> Sheet:
    """`columns` renames the data's columns. A frame's unnamed index of dates is called `time_name`."""
    named = _named_columns(data)
    if columns is not None:
        if len(columns) != len(named):
            raise InputError(f"{IN_MEMORY}: {len(columns)} names were given for {len(named)} columns.")
        named = [(name, cells) for name, (_, cells) in zip(columns, named, strict=True)]
    if hasattr(data, "iloc"):
        levels = [data.index.get_level_values(level) for level in range(data.index.nlevels)]
        kept = [level for level in levels if level.name is not None or level.dtype.kind == "M"]
        taken = [name for name, _ in named]
        named = [(level.name or time_name, level) for level in kept if level.name not in taken] + named
    names = distinct_names(str(name) for name, _ in named)
    series = [_as_series(cells).alias(name) for name, (_, cells) in zip(names, named, strict=True)]
    if len({len(column) for column in series}) != 1:
        raise InputError(f"{IN_MEMORY}: give one or more columns, all of the same length.")
    return Sheet(IN_MEMORY, _pages(IN_MEMORY, pl.DataFrame(series)))


def _named_columns(data: Any) -> list[tuple[Any, Any]]:
    if isinstance(data, pl.DataFrame):
        return [(column.name, column) for column in data]
    if isinstance(data, Mapping) or hasattr(data, "columns"):
        return list(data.items())
    if getattr(data, "name", None):
        return [(data.name, data)]
    array = np.asarray(data)
    if array.dtype.names:
        return [(name, array[name]) for name in array.dtype.names]
    if array.ndim not in (1, 2):
        raise InputError(f"{IN_MEMORY}: give a data frame, a dict of columns, or a 1-D or 2-D array.")
    return [(f"x{index}", cells) for index, cells in enumerate(np.atleast_2d(array.T))]


def _as_series(cells: Any) -> pl.Series:
    if isinstance(cells, pl.Series):
        return cells
    if getattr(getattr(cells, "dtype", None), "tz", None) is not None:
        return pl.Series(np.asarray(cells, dtype="datetime64[us]")).dt.replace_time_zone("UTC")
    array = np.asarray(cells)
    if array.ndim != 1:
        raise InputError(f"{IN_MEMORY}: each column must be one-dimensional.")
    if array.dtype.kind in "Mm":
        return pl.Series(array.astype(f"{array.dtype.kind}8[us]"))
    if array.dtype.kind in "biuf":
        return pl.Series(array)
    absent = cells.isna() if hasattr(cells, "isna") else [cell is None for cell in array]
    return pl.Series([None if gap else str(cell) for cell, gap in zip(array, absent, strict=True)], dtype=pl.String)


def _pages(source: str, frame: pl.DataFrame) -> Iterator[Page]:
    frame = frame.rename(dict(zip(frame.columns, distinct_names(frame.columns), strict=True)))
    size = PAGE_CELLS // max(frame.width, 1)
    for start in range(0, frame.height, size):
        cells = pl.DataFrame([_plainly_typed(column) for column in frame.slice(start, size)])
        yield Page(source, cells, np.arange(cells.height) + start + 1)


def _plainly_typed(column: pl.Series) -> pl.Series:
    """Leaves only numbers, dates with times, and text."""
    kind = column.dtype
    if kind.is_integer() or kind == pl.Datetime:
        return column
    if kind.is_numeric() or kind == pl.Boolean:
        return column.cast(pl.Float64)
    if kind == pl.Duration:
        return column.dt.total_microseconds() / 1e6
    if kind.is_nested() or kind in (pl.Binary, pl.Object):
        return pl.repeat(f"<{kind}>", len(column), eager=True).alias(column.name)
    return column.cast(pl.String)
