"""Lists and CSV waveforms as tables, whatever their separator, encoding or way of writing numbers."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from foreshock_agent.basics.csv_file import DELIMITERS, NumberedRow, read_text, split_rows
from foreshock_agent.basics.errors import InputError
from foreshock_trainer.data.history.cells.numbers import NumberReader
from foreshock_trainer.data.history.files import read_sheets
from foreshock_trainer.data.history.files.sheet import Page, Sheet, without_blank_rows
from foreshock_trainer.data.history.limits import NoRowsError
from foreshock_trainer.data.history.names import distinct_names, squeezed
from foreshock_trainer.data.history.table import ReadOptions, Remarks

_WORKBOOKS = (".xlsx", ".xlsm", ".xls")
_TITLE_ROWS = 100  # the most that may stand above a list's names


class Table:
    """A whole sheet in one page."""

    def __init__(self, sheet: Sheet, most_rows: int, notes: Remarks) -> None:
        pages, rows = [], 0
        for page in map(without_blank_rows, sheet.pages):
            pages.append(page)
            rows += len(page.rows)
            if rows > most_rows:
                raise InputError(f"{sheet.source}: it is past the limit of {most_rows:,} rows. Split the file.")
        if not rows:
            raise NoRowsError(f"{sheet.source}: the table has no rows. Export it again.")
        cells = pl.concat([page.cells for page in pages], how="vertical_relaxed")
        self.page = Page(sheet.source, cells, np.concatenate([page.rows for page in pages]))
        self.preamble = sheet.preamble
        self.number_reader = NumberReader(sheet.source, sheet.comma_is_decimal, notes)
        self.number_reader.learn(column for column in cells if column.dtype == pl.String)

    def numbers(self, name: str) -> pl.Series:
        """Null where a cell holds no number."""
        return self.number_reader.read(self.page.cells[name])


def list_sheet(path: Path, notes: Remarks) -> Sheet:
    """What stands below the first row with a cell `file`.

    A list may hold only words, or file names that look like dates, so the reader of histories cannot find its names.
    """
    for rows, comma_is_decimal in _readings(path, notes):
        for index, (_, cells) in enumerate(rows[:_TITLE_ROWS]):
            if "file" in map(squeezed, cells):
                page = _page(str(path), cells, rows[index + 1 :])
                return Sheet(str(path), iter([page]), comma_is_decimal=comma_is_decimal)
    raise InputError(
        f"{path}: it has no column named `file`. "
        "Give a list with a row for each waveform file, and the file's name under `file`."
    )


def _readings(path: Path, notes: Remarks) -> Iterator[tuple[list[NumberedRow], bool]]:
    """The rows of each worksheet, or with each separator, and whether a lone comma is then a decimal mark."""
    if path.suffix.lower() not in _WORKBOOKS:
        text = read_text(path)
        for delimiter in DELIMITERS:
            yield split_rows(text, delimiter, str(path)), delimiter != ","
    else:
        for sheet in read_sheets(path, ReadOptions(header_row=0), notes):
            rows = [(number, list(cells)) for number, cells in enumerate(sheet.preamble.rows, 1)]
            for page in sheet.pages:
                cells = page.cells.cast(pl.String).fill_null("").iter_rows()
                rows += zip(page.rows.tolist(), map(list, cells), strict=True)
            yield rows, sheet.comma_is_decimal


def _page(source: str, names: list[str], rows: list[NumberedRow]) -> Page:
    file_column = [squeezed(name) for name in names].index("file")
    numbers, kept = [], []
    for number, cells in rows:
        line = "".join(cells)
        is_about_units = not any(cells[file_column : file_column + 1]) and not any(map(str.isdigit, line))
        if is_about_units or cells == names or line.startswith("# "):
            continue
        if "".join(cells[len(names) :]).strip():
            raise InputError(
                f"{source}, row {number}: {len(cells)} cells stand under {len(names)} column names. "
                "Name every column, and put quotes around any cell that holds the separator."
            )
        numbers.append(number)
        kept.append((cells + [""] * len(names))[: len(names)])
    frame = pl.DataFrame(kept, schema=dict.fromkeys(distinct_names(names), pl.String), orient="row")
    return Page(source, frame, np.array(numbers, dtype=np.int64))
