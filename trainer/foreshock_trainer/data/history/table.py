"""A history as it was understood, the options that say how to read one, and what reading it found."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import Clock
from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_trainer.data.history.names import name_key, vocabulary

DateOrder = Literal["dmy", "mdy", "ymd"]

REMEMBERED = vocabulary("time failure failure_words unit ignore timezone date_order header_row time_format")


@dataclass(frozen=True)
class ReadOptions:
    """The reading flags. `label_columns` may hold words (a grade, a running state), which become codes."""

    time: str | None = None
    failure: str | None = None
    failure_words: tuple[str, ...] = ()
    failures: Path | None = None
    unit: str | None = None
    ignore: tuple[str, ...] = ()
    until: str | None = None
    timezone: str | None = None
    date_order: DateOrder | None = None
    label_columns: tuple[str, ...] = ()
    # Have a valid range from the user, so that no value in them is guessed to be a sentinel.
    ranged_columns: tuple[str, ...] = ()
    header_row: int | None = None
    time_format: str | None = None
    # A bundle's sensors and clock. They stay what they are, whatever the file would be read as afresh.
    sensors: tuple[str, ...] = ()
    clock: Clock | None = None
    # Those of REMEMBERED that came from a bundle, and so need not fit this file.
    remembered: frozenset[str] = frozenset()
    # Lets a table with no time column count its rows instead.
    allow_row_numbers: bool = False
    # Keeps every column that holds only words, as if it were among `label_columns`.
    keep_words: bool = False
    # The same, but only for the tags of a long table: there the export itself says that they are signals.
    keep_word_tags: bool = False
    # A fault in one unit's rows refuses only that unit: see `History.refused_units`.
    each_unit: bool = False

    @property
    def known_names(self) -> frozenset[str]:
        """The keys of the columns that a bundle or a flag names."""
        names = (*self.sensors, *self.label_columns, *self.ignore, self.failure, self.unit, self.time)
        return frozenset(map(name_key, filter(None, names)))

    def following(self, history: "History") -> "ReadOptions":
        """For a flag such as --from, whose time is written as the history's are unless a flag says otherwise."""
        return replace(
            self, date_order=self.date_order or history.date_order, timezone=self.timezone or history.timezone
        )

    def keeps(self, name: str) -> bool:
        """Whether a bundle or a flag takes values from the column of this name."""
        return name_key(name) in map(name_key, (*self.sensors, *self.label_columns, self.failure or ""))


@dataclass(frozen=True)
class History:
    """Rows grouped by unit, each unit's times strictly rising. Nothing is filled in: missing is NaN.

    `values` has a column for each of `columns`; time, unit, failure and ignored columns are not among them.
    Unit `i` owns rows `unit_starts[i]:unit_starts[i + 1]`. With no unit column there is one unit, named "".
    `failed` marks each failure and its downtime. `labels` gives the word behind each label code.
    `problems` holds plain sentences about the data, for the summary and the report.
    `refused_units` says why a unit's rows are not to be used, and is empty unless they were read for `each_unit`.
    `date_order` is the one that the files were read in, and `timezone` the one that they state, if any.
    """

    times: Floats
    values: Floats
    columns: tuple[str, ...]
    failed: Flags
    unit_names: tuple[str, ...]
    unit_starts: Ints
    clock: Clock
    time_column: str
    failure_column: str | None = None
    unit_column: str | None = None
    labels: dict[float, str] = field(default_factory=dict)
    problems: tuple[str, ...] = ()
    refused_units: dict[str, str] = field(default_factory=dict)
    date_order: DateOrder | None = None
    timezone: str | None = None
    left_out: tuple[str, ...] = ()  # the tags that are not among `columns`, being ignored or only words


class Remarks:
    """What reading left out, repaired or assumed. Like remarks from any number of files make one sentence."""

    def __init__(self, each_unit: bool = False) -> None:
        self.refused_units: dict[str, str] = {}
        self._each_unit = each_unit
        self._counts: Counter[str] = Counter()
        self._first: dict[str, str | None] = {}

    def note(self, sentence: str) -> None:
        self._first.setdefault(sentence, None)

    def count(self, what: str, count: int, first: str) -> None:
        """Add `count` cases of `what`; `first` says where the first of them is."""
        if count:
            self._counts[what] += count
            self._first.setdefault(what, first)

    def refuse(self, message: str, unit: str | None) -> None:
        """Refuse the history or, where each unit stands alone, the one unit."""
        if not (self._each_unit and unit):
            raise InputError(message)
        self.refused_units.setdefault(unit, message)

    def sentences(self) -> tuple[str, ...]:
        return tuple(self._sentence(what, first) for what, first in self._first.items())

    def _sentence(self, what: str, first: str | None) -> str:
        if first is None:
            return what
        count = self._counts[what]
        return f"{what}: {count:,} ({'first: ' if count > 1 else ''}{first})."
