"""The one way from files or a data frame to a History."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import format_time
from foreshock_kernels.arrays import Floats
from foreshock_trainer.data.history.blocks import Block, read_blocks
from foreshock_trainer.data.history.cells.stamps import DAY
from foreshock_trainer.data.history.cells.zones import find_zone
from foreshock_trainer.data.history.clock import block_times, common_clock, date_orders, parse_time_option
from foreshock_trainer.data.history.columns import Columns
from foreshock_trainer.data.history.failures import failed_rows, with_failures
from foreshock_trainer.data.history.files import list_files, read_sheets
from foreshock_trainer.data.history.files.frames import IN_MEMORY, sheet_from_data
from foreshock_trainer.data.history.files.sheet import Sheet
from foreshock_trainer.data.history.limits import NoRowsError, NoTableError, check_cells
from foreshock_trainer.data.history.merge import Merged, check_span, clash, merge, samples_of
from foreshock_trainer.data.history.names import distinct_names, is_unit_name, is_value_name
from foreshock_trainer.data.history.periods import read_periods
from foreshock_trainer.data.history.sampling import sampling_step
from foreshock_trainer.data.history.sentinels import blank_sentinels
from foreshock_trainer.data.history.table import History, ReadOptions, Remarks

_MOST_CONFLICTING_SHARE = 0.25  # two machines in one table clash in half their values; an overlap, in few

_TimedBlocks = list[tuple[Block, Floats]]


def read_history(paths: Sequence[Path], options: ReadOptions) -> History:
    """Read files and folders as one history. Raises InputError for what cannot be read without guessing."""
    remarks = Remarks(options.each_unit)
    named = [Path(path) for path in paths]
    if not named:
        raise InputError("No history was given. Name a file or a folder.")
    failure_list = options.failures.resolve() if options.failures else None
    files = [path for path in list_files(named, remarks) if path in named or path.resolve() != failure_list]
    source = str(named[0]) if len(named) == 1 else f"{named[0]} and {len(named) - 1} more"
    reading = _Reading(source, options, remarks)
    for path in files:
        reading.add(read_sheets(path, options, remarks), required=path in named)
    return reading.history()


def history_from_frame(data: Any, options: ReadOptions, columns: Sequence[str] | None = None) -> History:
    """Read a pandas or polars frame, a dict of columns, or an array, by the same rules as a file.

    An array's columns are x0, x1 and so on, unless `columns` names them. With no time, the rows are counted.
    """
    reading = _Reading(IN_MEMORY, replace(options, allow_row_numbers=True), Remarks())
    reading.add([sheet_from_data(data, columns, options.time or "time")], required=True)
    return reading.history()


class _Reading:
    def __init__(self, source: str, options: ReadOptions, remarks: Remarks) -> None:
        if options.failure and options.failures and "failure" not in options.remembered:
            raise InputError("--failure names a column and --failures a list. Give only one of them.")
        self._source = source
        self._options = options
        self._remarks = remarks
        self._zone = find_zone(options.timezone)
        self._columns = Columns(remarks)
        self._blocks: list[Block] = []
        self._refusals: list[NoTableError] = []
        self._cells = 0

    def add(self, sheets: Iterable[Sheet], required: bool) -> None:
        """Read one file. Unless it is `required`, it may turn out to hold no history."""
        refusals = []
        before = len(self._blocks)
        try:
            for sheet in sheets:
                try:
                    self._add_sheet(sheet)
                except NoTableError as refusal:
                    refusals.append(refusal)
        except NoTableError as refusal:
            refusals.append(refusal)
        if required and len(self._blocks) == before:
            for first in refusals:
                if not isinstance(first, NoRowsError):
                    raise first
        self._refusals += refusals

    def history(self) -> History:
        if not self._blocks:
            raise next(iter(self._refusals), InputError(f"{self._source}: there are no rows of data."))
        for refusal in self._refusals:
            self._remarks.count("Files and worksheets with no history, not read", 1, str(refusal).rstrip("."))
        options = self._options
        orders = date_orders(self._blocks, options, self._remarks)
        times, stated = block_times(self._blocks, orders, self._zone, self._remarks)
        order = next(iter(orders.values()), None)
        zone = str(stated) if stated else None
        local = replace(options, date_order=options.date_order or order, timezone=options.timezone or zone)
        until = self._until(times, local)
        self._tell_entities_apart(times)
        history, flags = self._merged(times, until)
        blank_sentinels(history, (*options.label_columns, *options.ranged_columns), self._remarks)
        step = sampling_step(history)
        check_span(self._source, history, step, self._blocks, times, self._remarks)
        self._blocks.clear()  # frees a copy of every value before rows are inserted
        history = replace(history, failed=failed_rows(history, flags, step), date_order=order, timezone=zone)
        if self._options.failures:
            failures = read_periods(self._options.failures, "failure", history, self._options, self._remarks)
            history = with_failures(history, failures, step, until, self._remarks)
            name = self._options.failure or distinct_names([*history.columns, "failure"])[-1]
            history = replace(history, failure_column=history.failure_column or name)
        return replace(history, problems=self._remarks.sentences(), refused_units=self._remarks.refused_units)

    def _add_sheet(self, sheet: Sheet) -> None:
        blocks = read_blocks(sheet, self._options, self._columns, self._remarks)
        self._blocks += blocks
        self._cells += sum(len(block.rows) * len(block.values) for block in blocks)
        check_cells(self._source, self._cells)

    def _tell_entities_apart(self, times: list[Floats]) -> None:
        """Files that each hold a bare 'Value' for the same period are of different tags, named after the files."""
        for name, files in self._files_with_bare_values(times).items():
            if not clash([samples_of(name, timed) for timed in files.values()]):
                continue
            tags = distinct_names(map(_entity_in, files))
            for tag, timed in zip(tags, files.values(), strict=True):
                for block, _ in timed:
                    block.values[tag] = block.values.pop(name)
                self._columns.split_off(name, tag)
            self._remarks.note(f"Several files hold a {name!r} for the same period, so each is named after its file.")

    def _files_with_bare_values(self, times: list[Floats]) -> dict[str, dict[str, _TimedBlocks]]:
        """By the column's name, and then by file."""
        files: dict[str, dict[str, _TimedBlocks]] = defaultdict(lambda: defaultdict(list))
        for block, own in zip(self._blocks, times, strict=True):
            for name in block.values:
                if is_value_name(name) and not self._options.keeps(name) and block.units is None:
                    files[name][block.source].append((block, own))
        return files

    def _merged(self, times: list[Floats], until: float) -> tuple[History, Floats]:
        """The table, and its failure column as it was given: 1, 0 or NaN."""
        columns = self._columns
        names = columns.finish(self._source, self._options)
        merged = merge(self._source, self._blocks, times, names, until)
        self._account_for_repeats(merged, names)
        history = History(
            times=merged.times,
            values=merged.values,
            columns=names,
            failed=merged.failed == 1,
            unit_names=merged.unit_names,
            unit_starts=merged.unit_starts,
            clock=common_clock(self._blocks),
            time_column=columns.time,
            failure_column=columns.failure,
            unit_column=columns.unit,
            labels=columns.labels,
            left_out=columns.left_out(names, self._options),
        )
        return history, merged.failed

    def _has_only_dates(self) -> bool:
        stamps = [block.stamps for block in self._blocks]
        return all(own.clock == "utc" and not (own.wall % DAY).any() for own in stamps)

    def _until(self, times: list[Floats], options: ReadOptions) -> float:
        clock = common_clock(self._blocks)
        text = options.until
        if text is None:
            return math.inf
        until = parse_time_option(text, clock, options, "--until")
        first = min(own.min() for own in times)
        if until <= first:
            raise InputError(
                f"{self._source}: no row lies before --until {text}. The history starts at {format_time(first, clock)}."
            )
        return until

    def _account_for_repeats(self, merged: Merged, names: Sequence[str]) -> None:
        units = [name for name in (*names, *self._columns.worded()) if is_unit_name(name)] or self._columns.worded()
        many = merged.conflicts > _MOST_CONFLICTING_SHARE * self._cells
        if many and units and self._columns.unit is None:
            raise InputError(
                f"{merged.first_conflict}: this time came before with other values, as do many. If the table holds "
                f"several machines or runs, give --unit {units[0]!r}; if not, --ignore {units[0]!r}."
            )
        if merged.conflicts > self._cells / 2 and not self._options.sensors and self._has_only_dates():
            raise InputError(
                f"{merged.first_conflict}: most rows share their date with others, and no time of day was found. "
                "Name the columns with --time DATE,TIME and give their --time-format."
            )
        self._remarks.count(
            "Values that differ from an earlier one for the same tag and time, left out",
            merged.conflicts,
            merged.first_conflict,
        )
        if merged.repeats > merged.conflicts:
            self._remarks.note(f"Values repeated for the same time, kept once: {merged.repeats - merged.conflicts:,}.")


def _entity_in(source: str) -> str:
    path, _, sheet = source.partition(", sheet ")
    return sheet.strip("'\"") or Path(path.removesuffix(".gz")).stem
