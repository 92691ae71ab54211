"""The history's columns across all its files: their names, their roles, and their cells as numbers."""

from collections.abc import Sequence

import polars as pl

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.labels import label_code
from foreshock_kernels.arrays import Ints
from foreshock_trainer.data.history.cells.numbers import NumberReader
from foreshock_trainer.data.history.cells.words import as_labels, as_text
from foreshock_trainer.data.history.limits import check_table_size
from foreshock_trainer.data.history.names import (
    listed,
    name_key,
    no_such_column,
    squeezed,
    vocabulary,
    without_repeat_mark,
)
from foreshock_trainer.data.history.table import ReadOptions, Remarks

_WORDS_SHOWN = 8
# Columns that are no sensors when they are empty.
_SPARE_NAMES = vocabulary("comment comments note notes remark remarks annotation kommentar bemerkung xvalue")


class Columns:
    """A column keeps the spelling that it has in the first file."""

    def __init__(self, remarks: Remarks) -> None:
        self.time = ""
        self.unit: str | None = None
        self.failure: str | None = None
        self.labels: dict[float, str] = {}
        self._remarks = remarks
        self._seen: dict[str, str] = {}
        self._earlier: dict[str, str] = {}
        self._has_numbers: dict[str, bool] = {}
        self._words: dict[str, tuple[int, str]] = {}
        self._kept_words: list[tuple[dict[str, pl.Series], str, pl.Series]] = []
        self._failure_cells: dict[str, None] = {}
        self._any_failure = False

    def start_sheet(self, header: Sequence[str], time: str, unit: str | None) -> None:
        self.time = self.time or time
        self.unit = self.unit or unit
        self._earlier = {name_key(name): name for name in self._has_numbers}
        self._seen |= {name_key(name): name for name in header}

    def read(
        self,
        cells: dict[str, pl.Series],
        options: ReadOptions,
        numbers: NumberReader,
        source: str,
        rows: Ints,
        units: pl.Series | None,
    ) -> tuple[dict[str, pl.Series], pl.Series | None]:
        """Each tag's values, and the failure flags if the failure column is among the tags."""
        ignored = set(map(name_key, options.ignore))
        labels = set(map(name_key, options.label_columns))
        values: dict[str, pl.Series] = {}
        failed = None
        for tag, column in cells.items():
            key = name_key(tag)
            self._seen.setdefault(key, tag)
            name = tag if tag in self._has_numbers else self._earlier.get(key, tag)
            if options.failure and key == name_key(options.failure):
                self.failure = self.failure or tag
                failed = self._read_failures(column, options.failure_words, source, rows, units)
            elif key in labels:
                values[name] = as_labels(column, self.labels, frozenset())
                self._has_numbers[name] = True
            elif key not in ignored:
                values[name] = self._read_numbers(name, column, numbers, source, rows)
                if options.keep_words and not self._has_numbers[name]:
                    self._kept_words.append((values, name, column))
        check_table_size(source, 1, len(self._has_numbers))
        return values, failed

    def finish(self, source: str, options: ReadOptions) -> tuple[str, ...]:
        """Check the names that the user gave, report what was not a number, and list the columns kept."""
        self._check_names(source, options)
        for values, name, cells in self._kept_words:
            if name in self.worded():  # known only now, as a number could have come on any page
                values[name] = as_labels(cells, self.labels, frozenset())
        with_words_kept = {name for _, name, _ in self._kept_words}
        left_out = [name for name in self.worded() if name not in with_words_kept]
        kept = tuple(name for name in self._has_numbers if name not in left_out and not self._is_spare(name))
        if left_out:
            self._remarks.note(f"Columns with no numbers, left out: {listed(left_out)}.")
        for name, (count, first) in self._words.items():
            if self._has_numbers[name]:
                self._remarks.count("Status words and other cells that are no number, taken as missing", count, first)
        numbered = [name for name in kept if name != without_repeat_mark(name)]
        if repeats := [name for name in numbered if without_repeat_mark(name) in kept]:
            self._remarks.note(f"Repeated column names, numbered: {listed(repeats)}.")
        if options.failure_words and self._failure_cells and not self._any_failure:
            self._remarks.note(
                f"No row has any of the --failure-words. {self.failure!r} holds {listed(list(self._failure_cells))}."
            )
        if not kept:
            found = f" Only words stand in {listed(self.worded())}." if self.worded() else ""
            raise InputError(f"{source}: no column of sensor values is left to read.{found} Check the export.")
        return kept

    def split_off(self, name: str, tag: str) -> None:
        """The values read as `name` turned out to be those of several tags, of which `tag` is one."""
        self._has_numbers.pop(name, None)
        self._has_numbers[tag] = True
        if name in self._words:
            self._words[tag] = self._words.pop(name)

    def worded(self) -> list[str]:
        return [name for name in self._words if not self._has_numbers[name]]

    def left_out(self, kept: Sequence[str], options: ReadOptions) -> tuple[str, ...]:
        keys = set(map(name_key, (*options.ignore, *self._has_numbers))) - set(map(name_key, kept))
        return tuple(name for key, name in self._seen.items() if key in keys)

    def _is_spare(self, name: str) -> bool:
        is_empty = not self._has_numbers[name] and name not in self._words
        return is_empty and squeezed(name) in _SPARE_NAMES

    def _check_names(self, source: str, options: ReadOptions) -> None:
        given = [("--ignore", name) for name in options.ignore if "ignore" not in options.remembered]
        given += [("a regime or running state", name) for name in options.label_columns]
        if options.failure and not self.failure:
            if "failure" not in options.remembered:
                given.append(("--failure", options.failure))
            elif not options.failures:
                self._remarks.note(
                    f"No row counts as a failure: there is no column {options.failure!r}, and no --failures list."
                )
        for flag, name in given:
            if name_key(name) not in self._seen or flag == "--failure":
                raise InputError(no_such_column(source, flag, name, list(self._seen.values())))

    def _read_numbers(self, name: str, cells: pl.Series, numbers: NumberReader, source: str, rows: Ints) -> pl.Series:
        values = numbers.read(cells)
        if values.is_infinite().any():
            values = values.set(values.is_infinite().fill_null(False), None)
        self._has_numbers[name] = self._has_numbers.get(name, False) or bool(values.is_finite().any())
        if values.null_count() > cells.null_count():
            text = cells.cast(pl.String).str.strip_chars()
            unread = (values.is_null() & (text != "")).arg_true()
            if len(unread):
                first = f"{source}, row {rows[unread[0]]}: {text[unread[0]][:40]!r} in {name!r}"
                count, first = self._words.get(name, (0, first))
                self._words[name] = count + len(unread), first
        return values

    def _read_failures(
        self, cells: pl.Series, words: Sequence[str], source: str, rows: Ints, units: pl.Series | None
    ) -> pl.Series:
        meaning_failure = frozenset(map(label_code, words))
        codes = as_labels(cells, {}, meaning_failure).fill_nan(None)
        if words:
            # A converted or replayed history has 0 and 1 in place of the words.
            flags_too = not any(map(str.isdigit, words)) and not meaning_failure & {0.0, 1.0}
            failed = codes.is_in(meaning_failure | {1.0} if flags_too else meaning_failure)
            self._any_failure |= bool(failed.any())
            self._failure_cells |= dict.fromkeys(as_text(cells.unique(maintain_order=True).head(_WORDS_SHOWN)))
            return failed.cast(pl.Float64)
        odd = (~codes.is_in([0.0, 1.0])).arg_true()
        first_of_each_unit = odd[:1] if units is None else odd.gather(units.gather(odd).arg_unique())
        for index in first_of_each_unit:
            text = as_text(cells)
            found = text.filter(text != "").unique(maintain_order=True).head(100).to_list()
            self._remarks.refuse(
                f"{source}, row {rows[index]}: {text[index][:40]!r} in the failure column {self.failure!r} is not "
                f"0, 1, true or false. Say with --failure-words which of {listed(found)} mean a failure.",
                None if units is None else units[index],
            )
        return codes
