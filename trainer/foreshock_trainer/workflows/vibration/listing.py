"""The list of waveform files: a row for each, with what is known of it."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import Clock
from foreshock_agent.inputs.waveform_settings import MAX_ORDER, MAX_RPM, MAX_SAMPLE_RATE
from foreshock_kernels.arrays import Floats
from foreshock_kernels.vibration.features import Orders
from foreshock_trainer.data.history.cells.dates import read_dates
from foreshock_trainer.data.history.cells.numeric_times import kind_of_numeric_time, read_numeric_times
from foreshock_trainer.data.history.cells.stamps import likeliest_orders, possible_orders, refuse_if_ambiguous
from foreshock_trainer.data.history.cells.zones import find_zone
from foreshock_trainer.data.history.clock import moments
from foreshock_trainer.data.history.names import is_only_time_name, squeezed
from foreshock_trainer.data.history.table import ReadOptions, Remarks
from foreshock_trainer.workflows.vibration.tables import Table, list_sheet
from foreshock_trainer.workflows.vibration.wav import is_wav

MAX_FILES = 200_000
# Each number that a list or a flag may give, and the most that it can be.
NUMBERS = {
    "rpm": MAX_RPM,
    "outer": MAX_ORDER,
    "inner": MAX_ORDER,
    "ball": MAX_ORDER,
    "cage": 1.0,
    "g_per_count": 1e9,
    "sample_rate": MAX_SAMPLE_RATE,
}
_NO_VALUE = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none")


@dataclass(frozen=True)
class Entry:
    file: str  # as the list spells it
    path: Path
    time: float | None
    numbers: dict[str, float]  # those of NUMBERS that are known

    @property
    def orders(self) -> Orders:
        return Orders(*(self.numbers.get(name, math.nan) for name in Orders._fields))


@dataclass(frozen=True)
class Listing:
    entries: list[Entry]
    clock: Clock


def read_listing(path: Path, given: dict[str, float], options: ReadOptions, notes: Remarks) -> Listing:
    """`given` holds the flags' numbers, which stand for every file. A WAV file is a list of itself."""
    if is_wav(path):
        return Listing([Entry(path.name, path, None, given)], "counter")
    table = Table(list_sheet(path, notes), MAX_FILES, notes)
    files = table.page.cells[_column(table, "file") or ""].str.strip_chars().to_list()
    paths = [_locate(file, path.parent, table.page.place(index)) for index, file in enumerate(files)]
    columns = {name: _numbers(table, name) for name in NUMBERS if name not in given}
    times, clock = _times(table, options)
    entries = []
    for index, file in enumerate(files):
        numbers = {name: float(values[index]) for name, values in columns.items() if not np.isnan(values[index])}
        time = None if times is None else float(times[index])
        entries.append(Entry(file, paths[index], time, numbers | given))
    return Listing(entries, clock)


def _column(table: Table, name: str) -> str | None:
    return next((column for column in table.page.cells.columns if squeezed(column) == squeezed(name)), None)


def _locate(file: str, folder: Path, place: str) -> Path:
    if not file:
        raise InputError(f"{place}: `file` is empty. Name a waveform file, or delete the row.")
    for spelling in (file, file.replace("\\", "/")):
        try:
            if (folder / spelling).is_file():
                return folder / spelling
        except OSError as error:
            raise InputError(f"{place}: cannot read {file[:200]!r}: {error.strerror}. Check the path.") from None
    raise InputError(f"{place}: there is no file {file[:200]!r}. Give its path from the list's folder, {folder}.")


def _numbers(table: Table, name: str) -> Floats:
    """NaN where a cell is empty, or where there is no such column."""
    column = _column(table, name)
    if column is None:
        return np.full(len(table.page.rows), np.nan)
    values: Floats = table.numbers(column).to_numpy()
    text = table.page.cells[column].str.strip_chars()
    is_empty = text.str.to_lowercase().is_in(_NO_VALUE).to_numpy()
    is_above_0 = values >= 0 if name == "rpm" else values > 0  # a machine may stand still
    is_sound = is_above_0 & (values <= NUMBERS[name])
    for index in np.flatnonzero(~is_sound & ~is_empty)[:1].tolist():
        raise InputError(
            f"{table.page.place(index)}: `{name}` is {text[index][:40]!r}. "
            f"Give a number above 0 and up to {NUMBERS[name]:,.0f}, or leave the cell empty."
        )
    return values


def _times(table: Table, options: ReadOptions) -> tuple[Floats | None, Clock]:
    page = table.page
    column = _column(table, "time") or next(filter(is_only_time_name, page.cells.columns), None)
    if column is None:
        return None, "counter"
    cells = page.cells[column]
    if (cells.str.strip_chars() == "").all():
        return None, "counter"
    if (date_column := _column(table, "date")) and date_column != column and np.isnan(read_dates(cells).wall).all():
        cells = page.cells[date_column] + " " + cells
    numbers = table.number_reader.read(cells)
    if numbers.null_count() < len(numbers) / 2:
        kind = kind_of_numeric_time(column, numbers.drop_nulls().to_numpy())
        stamps = read_numeric_times(numbers.to_numpy(), kind)
    else:
        stamps = read_dates(cells, zone_given=bool(options.timezone))
    for index in np.flatnonzero(np.isnan(stamps.wall))[:1].tolist():
        shown = str(cells[index] or "")[:40]
        raise InputError(f"{page.place(index)}: {shown!r} is not a time. Write it like 2026-03-01T08:00:00Z.")
    if stamps.clock == "counter":
        return stamps.wall, "counter"
    order = None
    if stamps.by_order:
        dated = [(stamps, page.rows)]
        orders = possible_orders(page.source, dated)
        orders = [options.date_order] if options.date_order in orders else likeliest_orders(dated, orders)
        refuse_if_ambiguous(page.source, dated, orders)
        order = orders[0]
    return moments(stamps, order, find_zone(options.timezone)), "utc"
