"""A table as a file holds it, before any column has a meaning."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from foreshock_kernels.arrays import Ints
from foreshock_trainer.data.history.files.preamble import Preamble

PAGE_CELLS = 2_000_000


@dataclass(frozen=True)
class Page:
    """Consecutive rows of a sheet. `rows` numbers them as an editor or a spreadsheet would."""

    source: str
    cells: pl.DataFrame
    rows: Ints

    def place(self, index: int) -> str:
        return f"{self.source}, row {self.rows[index]}"

    def take(self, indices: Ints) -> "Page":
        return Page(self.source, self.cells[indices], self.rows[indices])


@dataclass(frozen=True)
class Sheet:
    """Comes a page at a time, so that text never takes more memory than the numbers made from it.

    `comma_is_decimal` is how '1,234' is read when no other number in the sheet settles it.
    `recorded_failure` is the failure column that an agent's recording declares.
    """

    source: str
    pages: Iterator[Page]
    preamble: Preamble = field(default_factory=Preamble)
    comma_is_decimal: bool = False
    is_recording: bool = False
    recorded_failure: str | None = None


def without_blank_rows(page: Page) -> Page:
    if any(column.dtype != pl.String and not column.has_nulls() for column in page.cells):
        return page
    blank = np.arange(len(page.rows))
    for column in page.cells:
        cells = column.gather(blank)
        empty = cells.str.strip_chars().fill_null("") == "" if cells.dtype == pl.String else cells.is_null()
        blank = blank[empty.to_numpy()]
        if not len(blank):
            return page
    return page.take(np.setdiff1d(np.arange(len(page.rows)), blank))
