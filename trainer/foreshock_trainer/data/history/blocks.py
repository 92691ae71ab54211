"""Sheets to blocks: runs of rows whose cells have become numbers, in file order."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from foreshock_agent.basics.errors import InputError
from foreshock_kernels.arrays import Ints
from foreshock_trainer.data.history.cells.numbers import NumberReader
from foreshock_trainer.data.history.cells.quality import is_bad
from foreshock_trainer.data.history.cells.stamps import Stamps
from foreshock_trainer.data.history.cells.words import as_text, joined_text, without_null_words
from foreshock_trainer.data.history.columns import Columns
from foreshock_trainer.data.history.files.preamble import Preamble
from foreshock_trainer.data.history.files.sheet import Page, Sheet, without_blank_rows
from foreshock_trainer.data.history.layouts.choice import Layout
from foreshock_trainer.data.history.layouts.time_columns import TimeColumn
from foreshock_trainer.data.history.layouts.wide import Group
from foreshock_trainer.data.history.limits import NoRowsError, check_table_size
from foreshock_trainer.data.history.names import ENTITY_NAME, distinct_names, find_name, is_unnamed, no_such_column
from foreshock_trainer.data.history.table import REMEMBERED, ReadOptions, Remarks

_PANEL_MARKER = r"^\$RT_\w+\$$"  # WinCC logs its own starts and stops as tags
_MOST_UNTIMED_SHARE = 0.05  # more unreadable times than this are a format not understood
_MOST_FOOTER_ROWS = 20  # totals and signatures


@dataclass(frozen=True)
class Block:
    """Blocks with the same `source` and `series` continue one another. `failed` is 1, 0 or missing."""

    source: str
    series: str
    time: TimeColumn
    rows: Ints
    stamps: Stamps
    units: pl.Series | None
    values: dict[str, pl.Series] = field(default_factory=dict)
    failed: pl.Series | None = None


def read_blocks(sheet: Sheet, options: ReadOptions, columns: Columns, remarks: Remarks) -> list[Block]:
    pages = (page for page in map(without_blank_rows, sheet.pages) if len(page.rows))
    first = next(pages, None)
    if first is None:
        raise NoRowsError(f"{sheet.source}: there are no rows of data. Export it again.")
    if sheet.is_recording:
        failure = sheet.recorded_failure
        options = replace(options, time="time", failure=failure or options.failure, remembered=REMEMBERED)
        options = replace(options, failure_words=()) if failure else options
    reader = _SheetReader(sheet, first, options, columns, remarks)
    blocks: list[Block] = []
    rows = 0
    for page in itertools.chain([first], pages):
        rows += len(page.rows)
        check_table_size(sheet.source, rows, page.cells.width)
        blocks += (block for block in reader.read(page) if len(block.rows))
    return blocks


class _SheetReader:
    def __init__(self, sheet: Sheet, first: Page, options: ReadOptions, columns: Columns, remarks: Remarks) -> None:
        self._options = options
        self._tag_options = replace(options, keep_words=options.keep_words or options.keep_word_tags)
        self._columns = columns
        self._remarks = remarks
        self._numbers = NumberReader(sheet.source, sheet.comma_is_decimal, remarks)
        self._numbers.learn(first.cells)
        self._unit = find_name(options.unit, first.cells.columns)
        layout = Layout(first, sheet.preamble, options, self._numbers, remarks)
        self._times, self._groups = layout.times, layout.groups
        if options.unit and not self._unit and "unit" not in options.remembered:
            raise InputError(no_such_column(sheet.source, "--unit", options.unit, first.cells.columns))
        time = self._groups[0].time
        columns.start_sheet(first.cells.columns, ",".join(time.columns) if time.pattern else time.name, self._unit)

    def read(self, page: Page) -> Iterator[Block]:
        for group in self._groups:
            own = self._with_tags(page, group) if group.tag_columns else page
            timed, stamps = timed_rows(own, group, self._times.read(group.time, own), self._unit, self._remarks)
            units = self._units(timed)
            if group.tags:
                cells = {tag: self._good_cells(timed, group, column) for tag, column in group.tags.items()}
                block = Block(page.source, group.time.name, group.time, timed.rows, stamps, units)
                yield self._filled(block, cells, self._options)
            if group.tag_columns:
                yield from self._split_by_tag(timed, group, stamps, units)

    def _with_tags(self, page: Page, group: Group) -> Page:
        tags = _row_tags(page, group)
        nameless = ((tags == "") | tags.str.contains(_PANEL_MARKER)).to_numpy()
        if not nameless.any():
            return page
        self._remarks.count("Rows that name no sensor, left out", nameless.sum(), page.place(int(nameless.argmax())))
        return page.take(np.flatnonzero(~nameless))

    def _split_by_tag(self, page: Page, group: Group, stamps: Stamps, units: pl.Series | None) -> Iterator[Block]:
        values = [self._good_cells(page, group, name) for name in group.value_columns]
        if len(values) > 1:
            values = list(map(without_null_words, values))
        table = pl.select(tag=_row_tags(page, group), value=pl.coalesce(values)).with_row_index()
        check_table_size(page.source, 1, table["tag"].n_unique())
        for (tag,), own in table.group_by("tag", maintain_order=True):
            indices = own["index"].to_numpy().astype(np.int64)
            own_units = None if units is None else units.gather(indices)
            block = Block(page.source, tag, group.time, page.rows[indices], stamps.take(indices), own_units)
            yield self._filled(block, {tag: own["value"]}, self._tag_options)

    def _filled(self, block: Block, cells: dict[str, pl.Series], options: ReadOptions) -> Block:
        values, failed = self._columns.read(cells, options, self._numbers, block.source, block.rows, block.units)
        return replace(block, values=values, failed=failed)

    def _good_cells(self, page: Page, group: Group, column: str) -> pl.Series:
        cells = page.cells[column]
        for quality in group.quality.get(column, ()):
            bad = (is_bad(page.cells[quality.column], quality.good) & cells.is_not_null()).arg_true()
            if len(bad):
                mark = as_text(page.cells[quality.column].gather(bad[:1]))[0]
                where = f"{page.place(bad[0])}: {mark[:40]!r} in {quality.column!r}"
                self._remarks.count("Values of bad quality, taken as missing", len(bad), where)
                cells = cells.clone().scatter(bad, None)
        return cells

    def _units(self, page: Page) -> pl.Series | None:
        if self._unit is None:
            return None
        units = as_text(page.cells[self._unit])
        empty = (units == "").arg_true()
        if len(empty):
            raise InputError(f"{page.place(empty[0])}: column {self._unit!r} is empty. Name the unit in every row.")
        return units


def _row_tags(page: Page, group: Group) -> pl.Series:
    return joined_text(page.cells.select(group.tag_columns), ".")


def timed_rows(page: Page, group: Group, stamps: Stamps, unit: str | None, remarks: Remarks) -> tuple[Page, Stamps]:
    timed = np.isfinite(stamps.wall)
    if timed.all():
        return page, stamps
    own = list(dict.fromkeys([*group.time.columns, *group.tags.values(), *group.value_columns]))
    untimed = page.take(np.flatnonzero(~timed))
    _refuse_another_header(untimed, group)
    filled = without_blank_rows(replace(untimed, cells=untimed.cells.select(own)))
    if len(filled.rows):
        units = as_text(untimed.cells[unit]).filter(np.isin(untimed.rows, filled.rows)) if unit else None
        _account_for(filled, units, group, page.rows[timed], remarks)
    return page.take(np.flatnonzero(timed)), stamps.take(np.flatnonzero(timed))


def _account_for(untimed: Page, units: pl.Series | None, group: Group, timed: Ints, remarks: Remarks) -> None:
    """Notes, footers and the odd broken row are reported. More than that is a format not understood."""
    text = joined_text(untimed.cells.select(group.time.columns), " ").str.strip_chars()
    with_numbers = pl.any_horizontal(pl.all().cast(pl.String).str.contains(r"^\s*[-+]?\d").fill_null(False))
    lost = untimed.cells.select(with_numbers).to_series().to_numpy()
    footer = (untimed.rows > timed.max(initial=0)) & ~text.str.contains(r"\d").to_numpy()
    if footer.sum() <= _MOST_FOOTER_ROWS:
        lost = lost & ~footer
    if lost.sum() > max(1, _MOST_UNTIMED_SHARE * len(timed)):
        places = np.flatnonzero(lost)
        first_of_each_unit = places[:1] if units is None else places[units.filter(lost).arg_unique()]
        for first in first_of_each_unit.tolist():
            remarks.refuse(
                f"{untimed.place(first)}: {text[first][:60]!r} in column {group.time.name!r} is not a time, "
                f"nor are {lost.sum() - 1:,} more. Write times like 2024-03-13 23:20:00, or give their --time-format; "
                "if they end in a zone's abbreviation, give --timezone.",
                None if units is None else units[first],
            )
    where = f"{untimed.place(0)}: {text[0][:60]!r}"
    remarks.count("Rows with no readable time, left out", len(text), where)


def _refuse_another_header(untimed: Page, group: Group) -> None:
    """Exports pasted together repeat the header. If it or the tag above it changes, the columns mean something else."""
    names = untimed.cells.columns
    is_header = pl.any_horizontal(pl.all().cast(pl.String).str.strip_chars("\ufeff ") == group.time.name)
    for index in untimed.cells.select(is_header).to_series().arg_true():
        cells = distinct_names(cell or "" for cell in untimed.cells.cast(pl.String).row(index))
        above = untimed.cells.head(index).tail(_MOST_FOOTER_ROWS).cast(pl.String).fill_null("").rows()
        entities = {text for _, text in Preamble(above).settings(ENTITY_NAME)}
        renamed = len(group.tags) == 1 and entities and entities.isdisjoint(group.tags)
        if renamed or any(cell != name and not is_unnamed(cell) for cell, name in zip(cells, names, strict=True)):
            raise InputError(
                f"{untimed.place(index)}: a second table with other columns starts here. "
                "Give each table as a file of its own."
            )
