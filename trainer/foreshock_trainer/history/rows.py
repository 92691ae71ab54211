"""Rows that hold no sample: blank ones, footers, repeated headers and broken times."""

from dataclasses import replace

import numpy as np
import polars as pl

from foreshock_agent.errors import InputError
from foreshock_kernels.arrays import Ints
from foreshock_trainer.history.cells.stamps import Stamps
from foreshock_trainer.history.cells.words import joined_text
from foreshock_trainer.history.files.sheet import Page
from foreshock_trainer.history.findings import Findings
from foreshock_trainer.history.layouts.layout import Group
from foreshock_trainer.history.names import distinct_names, is_unnamed

_MOST_UNTIMED_SHARE = 0.05
_MOST_FOOTER_ROWS = 20


def without_blank_rows(page: Page) -> Page:
    blank = np.arange(len(page.rows))
    for column in page.cells:
        cells = column.gather(blank)
        empty = cells.str.strip_chars().fill_null("") == "" if cells.dtype == pl.String else cells.is_null()
        blank = blank[empty.to_numpy()]
        if not len(blank):
            return page
    return page.take(np.setdiff1d(np.arange(len(page.rows)), blank))


def timed_rows(page: Page, group: Group, stamps: Stamps, findings: Findings) -> tuple[Page, Stamps]:
    timed = np.isfinite(stamps.wall)
    if timed.all():
        return page, stamps
    own = [*group.time.columns, *group.tags.values(), *group.value_columns]
    untimed = page.take(np.flatnonzero(~timed))
    _refuse_another_header(untimed, group)
    untimed = without_blank_rows(replace(untimed, cells=untimed.cells.select(own)))
    if len(untimed.rows):
        _account_for(untimed, group, page.rows[timed], findings)
    return page.take(np.flatnonzero(timed)), stamps.take(np.flatnonzero(timed))


def _account_for(untimed: Page, group: Group, timed: Ints, findings: Findings) -> None:
    """Notes, footers and the odd broken row are reported. More than that is a format not understood."""
    text = joined_text(untimed.cells.select(group.time.columns), " ").str.strip_chars()
    with_numbers = pl.any_horizontal(pl.all().cast(pl.String).str.contains(r"^\s*[-+]?\d").fill_null(False))
    lost = untimed.cells.select(with_numbers).to_series().to_numpy()
    footer = (untimed.rows > timed.max(initial=0)) & ~text.str.contains(r"\d").to_numpy()
    if footer.sum() <= _MOST_FOOTER_ROWS:
        lost = lost & ~footer
    if lost.sum() > max(1, _MOST_UNTIMED_SHARE * len(timed)):
        first = int(lost.argmax())
        raise InputError(
            f"{untimed.place(first)}: {text[first][:60]!r} in column {group.time.name!r} is not a time, "
            f"nor are {lost.sum() - 1:,} more. Write times like 2024-03-13 23:20:00; "
            "if they end in a zone's abbreviation, give --timezone."
        )
    where = f"{untimed.place(0)}: {text[0][:60]!r}"
    findings.count("Rows with no readable time, left out", len(text), where)


def _refuse_another_header(untimed: Page, group: Group) -> None:
    """Exports pasted together repeat the header. If it changes, the columns below it mean something else."""
    names = untimed.cells.columns
    is_header = pl.any_horizontal(pl.all().cast(pl.String).str.strip_chars("\ufeff ") == group.time.name)
    for index in untimed.cells.select(is_header).to_series().arg_true():
        cells = distinct_names(cell or "" for cell in untimed.cells.cast(pl.String).row(index))
        if any(cell != name and not is_unnamed(cell) for cell, name in zip(cells, names, strict=True)):
            raise InputError(
                f"{untimed.place(index)}: a second table with other columns starts here. "
                "Give each table as a file of its own."
            )
