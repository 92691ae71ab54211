"""One row of the tag sheet, from its cells to a `Tag` and back."""

import difflib
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, get_args

import msgspec

from foreshock_agent.basics.csv_file import name_key, safe_cell
from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import Clock, parse_duration
from foreshock_agent.bundle.tag_numbers import DecimalMark, parse_number
from foreshock_agent.bundle.tags import LIMITS, Direction, Kind, Role, Tag

TEXTS = ("description", "units", "part")
CHOICES: dict[str, tuple[str, ...]] = {"role": get_args(Role), "kind": get_args(Kind), "bad": get_args(Direction)}
NUMBERS = ("matters", *LIMITS)
COLUMNS = ("tag", *TEXTS, *CHOICES, *NUMBERS, "for")
MAX_TEXT = 1000  # characters: a description goes into every message that names its tag

_NOTHING = ("-", "\N{EN DASH}", "\N{EM DASH}", "n/a")  # typed for an empty cell
_SECONDS_IN = {"d": 86400, "h": 3600, "min": 60}


def filled_cells(cells: Mapping[str, str]) -> dict[str, str]:
    """Those that say something, by column. A number loses the tag's units, if they were typed after it."""
    filled = {}
    for column, text in cells.items():
        if column in NUMBERS:
            text = text.removesuffix(cells.get("units", "")).strip() or text
        is_name = column in ("tag", "units")
        if text and (is_name or text.casefold() not in _NOTHING):
            filled[column] = text
    return filled


def parse_row(cells: Mapping[str, str], place: str, decimal_mark: DecimalMark | None) -> Tag:
    """`cells` come from `filled_cells`. `for` is left to `parse_for`, as it depends on the clock."""
    fields: dict[str, Any] = {}
    for column, text in cells.items():
        where = f"{place}, column {column!r}"
        if len(text) > MAX_TEXT:
            raise InputError(f"{where}: it is past the limit of {MAX_TEXT:,} characters. Shorten it.")
        if column in TEXTS:
            fields[column] = " ".join(text.split())
        elif column in CHOICES:
            fields[column] = _choice(text, CHOICES[column], where)
        elif column in NUMBERS:
            fields[column] = parse_number(text, where, decimal_mark)
    if fields.get("matters", 1) <= 0:
        raise InputError(f"{place}, column 'matters': {cells['matters']!r} is not above zero. Give a distance.")
    limits = [column for column in LIMITS if column in fields]
    for lower, higher in itertools.pairwise(limits):
        if fields[lower] > fields[higher]:
            raise InputError(
                f"{place}, column {higher!r}: {cells[higher]} is below the {cells[lower]} in column {lower!r}. "
                f"The limits must rise in the order {', '.join(LIMITS)}."
            )
    return Tag(**fields)


def parse_for(text: str, place: str, clock: Clock) -> float:
    return parse_duration(text.replace(",", "."), clock, f"{place}, column 'for'")


def row_cells(name: str, tag: Tag, clock: Clock) -> list[str]:
    """In the order of COLUMNS. They read back as exactly this tag."""
    fields = msgspec.structs.asdict(tag)
    words = [safe_cell(fields[column] or "") for column in (*TEXTS, *CHOICES)]
    numbers = [_number_text(fields[column]) for column in NUMBERS]
    return [safe_cell(name), *words, *numbers, _duration_text(tag.duration, clock)]


def _choice(text: str, choices: Sequence[str], where: str) -> str:
    word = name_key(text)
    if word in choices:
        return word
    close = difflib.get_close_matches(word, choices, n=1)
    hint = f"Did you mean {close[0]!r}?" if close else "Give one of those, or leave it empty."
    raise InputError(f"{where}: {text[:60]!r} is none of {', '.join(choices)}. {hint}")


def _number_text(number: float | None) -> str:
    return "" if number is None else repr(float(number)).removesuffix(".0")


def _duration_text(duration: float | None, clock: Clock) -> str:
    if not duration or clock == "counter":
        return _number_text(duration)
    for unit, seconds in _SECONDS_IN.items():
        if duration % seconds == 0:
            return _number_text(duration / seconds) + unit
    return _number_text(duration) + "s"
