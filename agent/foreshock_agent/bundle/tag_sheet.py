"""The tag sheet as a table: finding its header, reading its rows, and writing it. Trainer and agent both come here."""

import csv
import difflib
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import msgspec
from msgspec.structs import replace

from foreshock_agent.basics.csv_file import DELIMITERS, NumberedRow, name_key, plain_cell, read_text, split_rows
from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import Clock
from foreshock_agent.bundle.tag_cells import COLUMNS, NUMBERS, filled_cells, parse_for, parse_row, row_cells
from foreshock_agent.bundle.tag_numbers import DecimalMark, decimal_mark_of
from foreshock_agent.bundle.tags import Tag

TAGS_FILE = "tags.csv"
MAX_TAGS = 10_000

_HEADER_WITHIN = 50  # rows: a title or a few remarks may stand above it
_MISSPELT = 0.75  # difflib's ratio for two letters of four swapped
_COLUMN_BY_LETTERS = {column.replace("_", ""): column for column in COLUMNS} | {"unit": "units", "tagname": "tag"}


class SheetRow(msgspec.Struct, frozen=True):
    place: str  # its file and row, for an error
    tag: Tag  # but for its `for`
    duration: str | None


class TagSheet(msgspec.Struct, frozen=True):
    """`rows` are by tag, as the sheet spells it. `notes` tell of what was not read."""

    rows: dict[str, SheetRow]
    notes: tuple[str, ...] = ()

    def tags(self, clock: Clock) -> dict[str, Tag]:
        tags = {}
        for name, row in self.rows.items():
            duration = None if row.duration is None else parse_for(row.duration, row.place, clock)
            tags[name] = replace(row.tag, duration=duration)
        return tags


def read_csv_sheet(path: Path) -> TagSheet:
    text = read_text(path)
    start = "\n".join(text.splitlines()[:_HEADER_WITHIN]).replace('"', "")
    for delimiter in DELIMITERS:
        if has_header(split_rows(start, delimiter, str(path))):
            rows = split_rows(text, delimiter, str(path))
            return parse_sheet(str(path), rows, usual_mark="." if delimiter == "," else None)
    raise no_header(str(path))


def has_header(rows: Sequence[NumberedRow]) -> bool:
    return _header_index(rows) is not None


def no_header(source: str) -> InputError:
    return InputError(f"{source}: no column is named 'tag'. Name the columns in the first row: {', '.join(COLUMNS)}.")


def parse_sheet(
    source: str, rows: Sequence[NumberedRow], usual_mark: DecimalMark | None, is_typed: bool = False
) -> TagSheet:
    """`usual_mark` is the decimal mark unless the numbers show another. A file that `is_typed` stores them with it."""
    index = _header_index(rows)
    if index is None:
        raise no_header(source)
    header_number, header = rows[index]
    positions, notes = _positions(header, f"{source}, row {header_number}")
    filled: dict[int, dict[str, str]] = {}
    for number, cells in rows[index + 1 :]:
        if named := _named_cells(cells, header, positions, f"{source}, row {number}"):
            filled[number] = named
    if len(filled) > MAX_TAGS:
        raise InputError(f"{source}: it has more than the limit of {MAX_TAGS:,} tags. Give one machine's.")
    numbers = (named[column] for named in filled.values() for column in NUMBERS if column in named)
    decimal_mark = usual_mark if is_typed else decimal_mark_of(numbers, usual_mark)
    return TagSheet(_parsed_rows(source, filled, decimal_mark), notes)


def sheet_text(tags: Mapping[str, Tag], clock: Clock) -> str:
    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    writer.writerow(COLUMNS)
    writer.writerows(row_cells(name, tag, clock) for name, tag in tags.items())
    return table.getvalue()


def nearest_name(wanted: str, names: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_key = {name_key(name): name for name in names}
    close = difflib.get_close_matches(name_key(wanted), by_key, n=1, cutoff=cutoff)
    return by_key[close[0]] if close else None


def _letters(cell: str) -> str:
    """'High high' and 'high_high' name the same column."""
    return re.sub(r"[\W_]", "", name_key(cell[:100]))


def _column_named(cell: str) -> str | None:
    return _COLUMN_BY_LETTERS.get(_letters(cell))


def _header_index(rows: Sequence[NumberedRow]) -> int | None:
    for index, (_, cells) in enumerate(rows[:_HEADER_WITHIN]):
        if "tag" in map(_column_named, cells):
            return index
    return None


def _positions(header: Sequence[str], place: str) -> tuple[dict[str, int], tuple[str, ...]]:
    """Where each column stands. The engineer may keep others beside them, but a misspelt one would lose a limit."""
    positions: dict[str, int] = {}
    others = []
    for position, cell in enumerate(map(plain_cell, header)):
        column = _column_named(cell)
        if column in positions:
            raise InputError(f"{place}: two columns are named {column!r}. Keep one.")
        if column:
            positions[column] = position
        elif cell:
            others.append(cell[:60])
    missing = [column for column in COLUMNS if column not in positions]
    for cell in others:
        if meant := nearest_name(cell, missing, _MISSPELT):
            raise InputError(f"{place}, column {cell!r}: a tag sheet has no such column. Did you mean {meant!r}?")
    notes = (f"{place}: these columns are not read: {', '.join(map(repr, others[:8]))}.",) if others else ()
    return positions, notes


def _named_cells(
    cells: Sequence[str], header: Sequence[str], positions: Mapping[str, int], place: str
) -> dict[str, str]:
    """Those that are not empty. A remark on a line of its own, after a `#`, has none."""
    cells = [plain_cell(cell) for cell in cells]
    if cells and re.match(r"#(\s|$)|```", cells[0]) and not any(cells[1:]):
        return {}
    if any(cells[len(header) :]):
        raise InputError(f"{place}: it has more cells than the header. Put quotes around a cell that holds a comma.")
    return filled_cells({column: cells[at] for column, at in positions.items() if at < len(cells)})


def _parsed_rows(
    source: str, filled: Mapping[int, Mapping[str, str]], decimal_mark: DecimalMark | None
) -> dict[str, SheetRow]:
    rows: dict[str, SheetRow] = {}
    numbers: dict[str, int] = {}
    for number, cells in filled.items():
        place = f"{source}, row {number}"
        name = " ".join(cells.get("tag", "").splitlines())
        if not name:
            raise InputError(f"{place}, column 'tag': it is empty. Name the tag, or delete the row.")
        first = numbers.setdefault(name, number)
        if filled[first] != cells:
            raise InputError(f"{place}, column 'tag': {name[:60]!r} is in row {first} too. Keep one of the rows.")
        rows.setdefault(name, SheetRow(place, parse_row(cells, place, decimal_mark), cells.get("for")))
    return rows
