"""Finding the table in a file's first rows: where its data start, and which of the rows above name its columns."""

import functools
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.labels import FALSE_WORDS, TRUE_WORDS
from foreshock_trainer.data.history.files.preamble import Preamble, Rows
from foreshock_trainer.data.history.limits import check_table_size
from foreshock_trainer.data.history.names import (
    distinct_names,
    is_only_time_name,
    is_time_name,
    name_key,
    squeezed,
    words_of,
)
from foreshock_trainer.data.history.table import ReadOptions, Remarks

SAMPLE_ROWS = 2000  # twice the longest preamble: a key has a row for each tag
_TYPICAL_ROWS = 30  # tell what each column holds
_MOST_HEADER_ROWS = 12  # may lend to the names
_LEAST_RUN = 3  # fewer rows that look like data may be a device's details

# A row of distinct words over every column scores 1. What else a cell may be counts for less,
_WORTH = {"word": 1.0, "letter": 0.6, "number": 0.5, "unit": 0.3, "repeat": 0.3}
# and the row as a whole gains or loses:
_ONLY_TIME_NAME, _TIME_NAME = 0.5, 0.3  # over the column of times
_LABELS = {"tag": 0.45, "tagname": 0.45, "name": 0.45, "signal": 0.45, "ch": 0.15, "channel": 0.15}
_LABELS |= dict.fromkeys(("unit", "units", "einheit"), -0.5)
_OVERHANG = 0.5  # times the share of its cells that lie beyond the data
_BREAK, _MOST_BREAKS = 0.15, 2  # for each blank or short row on the way down to the data

Kind = Literal["empty", "number", "date", "text"]

_NUMBER = re.compile(r"([-+\u2212(] *)?[.,]?\d[\d.,'\u00a0\u202f]*(e[-+]?\d+)?[-)]?", re.IGNORECASE)
_DATE = re.compile(
    r"([^\W\d]{3,9}[.,]* ){0,2}"
    r"(\d{1,4}[-/.年] ?\d\d?[-/.月] ?\d{1,4}|\d\d?:\d\d|\d{8}[t _:]\d\d|\d\d?\w{0,2}[-/. ]*[^\W\d]{3,9}[-/., ]*\d\d"
    r"|[^\W\d]{3,9}[-/. ]+\d\d?\w{0,2}[-/., ]+\d\d)[\w\s:.,+\-\u2013~/()\[\]]{0,60}",
    re.IGNORECASE,
)
_UNIT_OF_MEASURE = re.compile(
    r"[\[(].*[\])]|[°%µ].{0,4}|\w{1,4}/\w{1,4}|deg ?[cf]?|[cmk]?(a|v|w|wh|g|m|s|pa|bar|hz|nm)"
    r"|psi[ag]?|rpm|ppm|volts?|-|(bit|bool|u?[ds]?int|u?short|d?word|u?long|l?real|float|double)(\d\d|\[.*\])?",
    re.IGNORECASE,
)
_PLACEHOLDER = re.compile(r"(point|ch|channel|col|column|pen|tag|trend|var|v|value|field|signal)\d+")


@dataclass(frozen=True)
class Header:
    names: list[str]
    first_data_row: int
    preamble: Preamble


@functools.lru_cache(1 << 14)
def kind_of(cell: str) -> Kind:
    """A rough guess, enough to tell rows of data from rows about it."""
    cell = cell.strip()
    if not cell:
        return "empty"
    if _DATE.fullmatch(cell):
        return "date"
    return "number" if _NUMBER.fullmatch(cell) else "text"


def find_header(source: str, sample: Rows, lines: Sequence[int], options: ReadOptions, remarks: Remarks) -> Header:
    """`lines` numbers the sample's rows. With no row of names, the columns are named 'column 1' and so on."""
    width = max(map(len, sample))
    check_table_size(source, 1, width)
    table = _Table([[cell.strip() for cell in row] + [""] * (width - len(row)) for row in sample])
    rows = table.rows
    given = _given_row(source, table, lines, options)
    best = table.likeliest_names() if given is None else given
    if best < 0:
        return Header(distinct_names([""] * width), table.start, Preamble(rows[: table.start]))
    start = table.first_below(best)
    names = distinct_names(table.names(best, start)[: len(sample[best])])
    names = _keyed(names, Preamble(rows[:best]))
    names = _as_known(names, rows[:start], options.known_names)
    passed = [row for row in (*rows[:best], *rows[best + 1 : start]) if any(row) and not row[0].startswith("#")]
    if passed:
        where = f"{source}, whose names are taken from row {lines[best]}; --header-row gives another"
        remarks.count("Title, settings and unit rows, passed over", len(passed), where)
    notes = {name: " ".join(row[column] for row in rows[best + 1 : start]) for column, name in enumerate(names)}
    return Header(names, start, Preamble(rows[:best], notes))


def _given_row(source: str, table: "_Table", lines: Sequence[int], options: ReadOptions) -> int | None:
    """The index of --header-row, or -1 for no names at all."""
    if options.header_row is None:
        return None
    index = next((index for index, line in enumerate(lines) if line >= options.header_row), len(lines))
    if options.header_row == 0:
        return None if "header_row" in options.remembered and table.likeliest_names() >= 0 else -1
    if index < len(lines) and any(table.rows[index]) and "date" not in map(kind_of, table.rows[index]):
        return None if "header_row" in options.remembered and table.is_data(index) else index
    if "header_row" in options.remembered:
        return None
    raise InputError(f"{source}, row {options.header_row}: no column names stand there. Correct --header-row.")


class _Table:
    """The first rows of a file, judged by what its later rows hold in each column."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self._spans, self._score = functools.cache(self._is_full_row), functools.cache(self._likeness_to_names)
        late = rows[len(rows) // 2 :]
        typical = _with_values(late[:: -max(1, len(late) // _TYPICAL_ROWS) | 1]) or _with_values(rows)
        kinds = [Counter(column) for column in zip(*typical, strict=True)]
        self._dates, self._numbers = (
            [column for column, own in enumerate(kinds) if own[kind] > own["text"]] for kind in ("date", "number")
        )
        self._filled = [column for column, own in enumerate(kinds) if own["empty"] < len(typical)]
        self._filled = self._filled or list(range(len(rows[0])))
        self._dated = any(kinds[column]["date"] > len(typical) / 2 for column in self._dates)
        held: Kind = "date" if self._dated or not self._numbers else "number"
        self._anchor = max(range(len(kinds)), key=lambda column: kinds[column][held], default=0)
        self._held = held
        self._may_start_with_words = bool(kinds) and kinds[0]["text"] > len(typical) / 2
        self.start = self._data_start() if typical else len(rows)

    def is_data(self, index: int) -> bool:
        row = self.rows[index]
        others = [column for column in self._numbers[:_TYPICAL_ROWS] if column != self._anchor]
        fits = kind_of(row[self._anchor]) == self._held and not self._has_label(row)
        return fits and (not others or any(row[column] for column in others))

    def likeliest_names(self) -> int:
        end = self.start if self.start < len(self.rows) else min(self.start, _TYPICAL_ROWS)
        above = [index for index in range(end) if any(self.rows[index])]
        # Of like rows the upper holds the names and the lower describes them, but two cells are a setting.
        ranks = {index: self._score(index) for index in above}
        narrow = len(self._filled) <= 2 and self.start < len(self.rows)
        best = max(above, key=lambda i: (ranks[i], i if narrow and ranks[i] <= 1 else -i), default=-1)
        return self.rows.index(self.rows[best]) if above else -1  # exports pasted together repeat their names

    def first_below(self, names: int) -> int:
        """The first row under the names that is not about the columns."""
        for index, row in enumerate(self.rows[names + 1 :], names + 1):
            if self.start == len(self.rows):
                # With no numbers anywhere, rows of words are the data, and must not pass for an empty export.
                about = any(map(_UNIT_OF_MEASURE.fullmatch, row)) or not any(row)
            else:
                about = {"number", "date"}.isdisjoint(map(kind_of, row)) or self._is_setting(row)
            if not about or index == self.start:
                return index
        return len(self.rows)

    def names(self, best: int, start: int) -> list[str]:
        """The row's names. The rows around it fill its blanks, name its time columns and tell its repeats apart."""
        upward, downward = range(best - 1, -1, -1), range(best + 1, start)
        near = [index for way in (upward, downward) for index in itertools.takewhile(self._spans, way)]
        near = [index for index in near if not self.rows[index][0].endswith(":")]
        near = sorted(near, key=self._score, reverse=True)[:_MOST_HEADER_ROWS]
        names = list(self.rows[best])
        label = next(column for column, name in enumerate(names) if name)
        if squeezed(names[label]) in _LABELS and not self._time_gain(names):
            timed = next((self.rows[index] for index in near if self._time_gain(self.rows[index])), names)
            names[: label + 1] = timed[: label + 1]
        ways = [_qualified(names, self.rows[index], index < best) for index in near]
        names = max([names, *ways], key=lambda way: len({new for new, old in zip(way, names, strict=True) if old}))
        for column in self._filled:
            cells = (self.rows[index][column] for index in near)
            names[column] = names[column] or next((c for c in cells if c and not _UNIT_OF_MEASURE.fullmatch(c)), "")
        return names

    def _data_start(self) -> int:
        """The first row of the first run of data or, if all runs are short, of the longest."""
        filled = (index for index, row in enumerate(self.rows) if any(row))
        runs = []
        for is_data, run in itertools.groupby(filled, self.is_data):
            if is_data:
                runs.append(list(itertools.islice(run, _LEAST_RUN)))
                if len(runs[-1]) == _LEAST_RUN:
                    break
        anchored = (index for index, row in enumerate(self.rows) if kind_of(row[self._anchor]) == self._held)
        return max(runs, key=len)[0] if runs else next(anchored, len(self.rows))

    def _has_label(self, row: Sequence[str]) -> bool:
        return not self._may_start_with_words and kind_of(row[0]) == "text" and not row[0][0].isdigit()

    def _is_setting(self, row: Sequence[str]) -> bool:
        return self._has_label(row) and (self._anchor == 0 or not self._dated)

    def _is_full_row(self, index: int) -> bool:
        filled = [column for column, cell in enumerate(self.rows[index]) if cell]
        if len(filled) == 1:  # such as the row of tags, where no channel has one
            return not _LABELS.keys().isdisjoint(words_of(self.rows[index][filled[0]])[:1])
        names_times = len(self._dates) > 1 and all(is_time_name(self.rows[index][own]) for own in self._dates)
        return bool(filled) and (names_times or filled[-1] >= self._filled[-1] / 2) and not self.is_data(index)

    def _likeness_to_names(self, index: int) -> float:
        row = self.rows[index]
        cells = [row[column] for column in self._filled if column != self._anchor] or [row[self._anchor]]
        worth = (sum(map(_worth, set(cells))) + _WORTH["repeat"] * _repeats(cells)) / len(cells)
        filled = [column for column, cell in enumerate(row) if cell]
        if worth:
            worth += self._time_gain(row) or _LABELS.get(squeezed(row[filled[0]]), 0)
        overhang = sum(column > self._filled[-1] for column in filled) / len(filled)
        breaks = (below for below in range(index + 1, self.start) if not self._spans(below))
        return round(worth - _OVERHANG * overhang - _BREAK * len(list(itertools.islice(breaks, _MOST_BREAKS))), 6)

    def _time_gain(self, row: Sequence[str]) -> float:
        names = [row[column] for column in (self._dates if self._dated else [0])]
        if any(is_only_time_name(name) and name != "TS" for name in names):  # as a unit, TS stands under the name
            return _ONLY_TIME_NAME
        return _TIME_NAME if any(map(is_time_name, names)) else 0


def _with_values(rows: Rows) -> list[list[Kind]]:
    kinds = ([kind_of(cell) for cell in row] for row in rows)
    return [row for row in kinds if "number" in row or "date" in row]


@functools.lru_cache(1 << 14)
def _worth(cell: str) -> float:
    if kind_of(cell) in ("empty", "date") or cell.endswith(":"):
        return 0.0
    if _UNIT_OF_MEASURE.fullmatch(cell):
        return _WORTH["letter" if len(cell) == 1 and cell.isalpha() else "unit"]
    return _WORTH["number" if kind_of(cell.split()[0]) == "number" else "word"]


def _repeats(cells: Sequence[str]) -> int:
    return sum(count - 1 for cell, count in Counter(cells).items() if _worth(cell))


def _qualified(names: Sequence[str], other: Sequence[str], is_above: bool) -> list[str]:
    """Repeated names joined with another row's cells. A name above stands for the blanks to its right too."""
    repeats = Counter(names)
    cells = list(other)
    for column in range(1, len(cells) if is_above else 0):
        cells[column] = cells[column] or cells[column - 1]
    pairs = ((name, (cell, name) if is_above else (name, cell)) for name, cell in zip(names, cells, strict=True))
    return [" ".join(pair).strip() if name and repeats[name] > 1 else name for name, pair in pairs]


def _keyed(names: list[str], preamble: Preamble) -> list[str]:
    """'Point_1' takes the name that a key above the table gives it."""
    key = preamble.first_values()
    keyed = []
    for name in names:
        text = key.get(squeezed(name), "").strip('" ') if _PLACEHOLDER.fullmatch(squeezed(name)) else ""
        is_name = _worth(text) == _WORTH["word"] or (kind_of(text) == "text" and len(text.split()) > 2)
        is_new = squeezed(text) not in {squeezed(name), *TRUE_WORDS, *FALSE_WORDS}
        keyed.append(text if is_name and is_new else name)
    # A long key may list a point twice. One that mostly repeats itself gives types, and no names.
    return distinct_names(keyed) if len(keyed) - len(set(keyed)) <= len(keyed) / 5 else names


def _as_known(names: list[str], rows: Rows, known: frozenset[str]) -> list[str]:
    """A bundle or a flag may call the columns by another of the rows above them, and still finds them."""
    if known <= set(map(name_key, names)):
        return names
    spellings = [names]
    for upper, row in itertools.pairwise([[""] * len(rows[0]), *rows]):
        grouped = [name or above for name, above in zip(_qualified(row, upper, True), upper, strict=True)]
        spellings += (distinct_names(way)[: len(names)] for way in (row, grouped) if sum(map(bool, row)) > 1)
    best = max(spellings, key=lambda spelling: sum(name_key(name) in known for name in spelling))
    return distinct_names(old if name_key(old) in known else new for old, new in zip(best, names, strict=True))
