"""The one way from files or a data frame to a History."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from foreshock_agent.errors import InputError
from foreshock_agent.times import Clock, format_time
from foreshock_kernels.arrays import Floats
from foreshock_trainer.history.blocks import Block, read_blocks
from foreshock_trainer.history.cells.zones import find_zone
from foreshock_trainer.history.clock import block_times, common_clock, date_orders, parse_time_option
from foreshock_trainer.history.columns import Columns
from foreshock_trainer.history.failure_list import read_failures
from foreshock_trainer.history.failures import failed_rows, with_failures
from foreshock_trainer.history.files import list_files, read_sheets
from foreshock_trainer.history.files.frames import IN_MEMORY, sheet_from_data
from foreshock_trainer.history.files.sheet import NoTableError, Sheet
from foreshock_trainer.history.findings import Findings
from foreshock_trainer.history.limits import check_cells
from foreshock_trainer.history.merge import Merged, merge
from foreshock_trainer.history.names import distinct_names, is_unit_name
from foreshock_trainer.history.sampling import sampling_step
from foreshock_trainer.history.span import check_span
from foreshock_trainer.history.table import History, ReadOptions

_MOST_CONFLICTING_SHARE = 0.25


def read_history(paths: Sequence[Path], options: ReadOptions) -> History:
    """Read files and folders as one history. Raises InputError for what cannot be read without guessing."""
    findings = Findings()
    named = [Path(path) for path in paths]
    if not named:
        raise InputError("No history was given. Name a file or a folder.")
    failure_list = options.failures.resolve() if options.failures else None
    files = [path for path in list_files(named, findings) if path in named or path.resolve() != failure_list]
    source = str(named[0]) if len(named) == 1 else f"{named[0]} and {len(named) - 1} more"
    reading = _Reading(source, options, findings)
    for path in files:
        reading.add(read_sheets(path, findings, options.unit))
    return reading.history()


def history_from_frame(
    data: Any, options: ReadOptions, columns: Sequence[str] | None = None, times: Any = None
) -> History:
    """Read a pandas or polars frame, a dict of columns, or an array, by the same rules as a file.

    An array's columns are x0, x1 and so on, unless `columns` names them. With no time, the rows are counted.
    """
    if times is not None:
        options = replace(options, time=options.time or "time")
    reading = _Reading(IN_MEMORY, replace(options, allow_row_numbers=True), Findings())
    reading.add([sheet_from_data(data, columns, times, options.time or "time")])
    return reading.history()


class _Reading:
    def __init__(self, source: str, options: ReadOptions, findings: Findings) -> None:
        if options.failure and options.failures and not options.remembered:
            raise InputError("--failure names a column and --failures a list. Give only one of them.")
        self._source = source
        self._options = options
        self._findings = findings
        self._zone = find_zone(options.timezone)
        self._columns = Columns(findings)
        self._blocks: list[Block] = []
        self._refusals: list[NoTableError] = []
        self._cells = 0

    def add(self, sheets: Iterable[Sheet]) -> None:
        try:
            for sheet in sheets:
                self._add_sheet(sheet)
        except NoTableError as refusal:
            self._refusals.append(refusal)

    def history(self) -> History:
        options, columns, findings = self._options, self._columns, self._findings
        blocks = [block for block in self._blocks if len(block.rows)]
        if not blocks:
            raise next(iter(self._refusals), InputError(f"{self._source}: there are no rows of data."))
        for refusal in self._refusals:
            findings.count("Files and worksheets with no history, not read", 1, str(refusal).rstrip("."))
        names, clock = columns.finish(self._source, options), common_clock(blocks)
        orders = date_orders(blocks, options)
        times = block_times(blocks, orders, self._zone, findings)
        until = self._until(times, clock, next(iter(orders.values()), None))
        merged = merge(self._source, blocks, times, names, until)
        self._account_for_repeats(merged, names)
        history = History(
            merged.times,
            merged.values,
            names,
            merged.failed == 1,
            merged.unit_names,
            merged.unit_starts,
            clock,
            columns.time,
            columns.failure,
            columns.unit,
            columns.labels,
        )
        step = sampling_step(history)
        check_span(self._source, history, step, blocks, times)
        self._blocks.clear()
        del blocks  # frees a copy of every value before rows are inserted
        history = replace(history, failed=failed_rows(history, merged.failed, step))
        if options.failures:
            failures = read_failures(
                options.failures, history, options, next(iter(orders.values()), None), findings
            )
            history = with_failures(history, failures, step, until, findings)
            name = columns.failure or options.failure or distinct_names([*names, "failure"])[-1]
            history = replace(history, failure_column=name)
        return replace(history, problems=findings.sentences())

    def _add_sheet(self, sheet: Sheet) -> None:
        try:
            blocks = read_blocks(sheet, self._options, self._columns, self._findings)
        except NoTableError as refusal:
            self._refusals.append(refusal)
            return
        if self._options.failure and not self._options.remembered and all(b.failed is None for b in blocks):
            self._findings.count("Files without the failure column", 1, sheet.source)
        self._blocks += blocks
        self._cells += sum(len(block.rows) * len(block.values) for block in blocks)
        check_cells(self._source, self._cells)

    def _until(self, times: list[Floats], clock: Clock, order: str | None) -> float:
        options, text = self._options, self._options.until
        if text is None:
            return math.inf
        if options.date_order is None and order in ("dmy", "mdy"):
            options = replace(options, date_order="dmy" if order == "dmy" else "mdy")
        until = parse_time_option(text, clock, options, "--until")
        first = min(own.min() for own in times)
        if until <= first:
            raise InputError(
                f"{self._source}: no row lies before --until {text}. "
                f"The history starts at {format_time(first, clock)}."
            )
        return until

    def _account_for_repeats(self, merged: Merged, names: Sequence[str]) -> None:
        units = [
            name for name in (*names, *self._columns.worded()) if is_unit_name(name)
        ] or self._columns.worded()
        many = merged.conflicts > _MOST_CONFLICTING_SHARE * self._cells
        if many and units and self._columns.unit is None:
            raise InputError(
                f"{merged.first_conflict}: this time came before with other values, as do many. If the table holds "
                f"several machines or runs, give --unit {units[0]!r}; if not, --ignore {units[0]!r}."
            )
        self._findings.count(
            "Values that differ from an earlier one for the same tag and time, left out",
            merged.conflicts,
            merged.first_conflict,
        )
        if merged.repeats > merged.conflicts:
            self._findings.note(
                f"Values repeated for the same time, kept once: {merged.repeats - merged.conflicts:,}."
            )
