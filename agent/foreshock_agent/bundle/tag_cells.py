"""One row of the tag sheet, from its cells to a `Tag` and back."""

import difflib
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, get_args

import msgspec

from foreshock_agent.basics.csv_file import safe_cell
from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import Clock, parse_duration
from foreshock_agent.bundle.tags import LIMITS, Direction, Kind, Role, Tag

TEXTS = ("description", "units", "part")
CHOICES: dict[str, tuple[str, ...]] = {"role": get_args(Role), "kind": get_args(Kind), "bad": get_args(Direction)}
NUMBERS = ("matters", *LIMITS)
COLUMNS = ("tag", *TEXTS, *CHOICES, *NUMBERS, "for")
MAX_TEXT = 1000  # characters: a description goes into every message that names its tag

_LARGEST = 1e30  # from here on a reading is taken for an overflow
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_THOUSANDS_BY_POINTS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+,\d*")
_SECONDS_IN = {"d": 86400, "h": 3600, "min": 60}


def parse_row(cells: Mapping[str, str], place: str, comma_is_decimal: bool) -> Tag:
    """`cells` are those that are not empty, by column. `for` is left to `parse_for`, as it depends on the clock."""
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
            fields[column] = _number(text.removesuffix(cells.get("units", "")) or text, where, comma_is_decimal)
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


def shows_decimal_comma(text: str) -> bool:
    """'3,5' does. '3,500' could have either meaning."""
    return "," in text and not _THOUSANDS.fullmatch(text)


def row_cells(name: str, tag: Tag, clock: Clock) -> list[str]:
    """In the order of COLUMNS. They read back as exactly this tag."""
    fields = msgspec.structs.asdict(tag)
    words = [safe_cell(fields[column] or "") for column in (*TEXTS, *CHOICES)]
    numbers = [_number_text(fields[column]) for column in NUMBERS]
    return [safe_cell(name), *words, *numbers, _duration_text(tag.duration, clock)]


def _choice(text: str, choices: Sequence[str], where: str) -> str:
    word = text.casefold()
    if word in choices:
        return word
    close = difflib.get_close_matches(word, choices, n=1)
    hint = f"Did you mean {close[0]!r}?" if close else "Give one of those, or leave it empty."
    raise InputError(f"{where}: {text[:60]!r} is none of {', '.join(choices)}. {hint}")


def _number(text: str, where: str, comma_is_decimal: bool) -> float:
    digits = text.strip().replace("\N{MINUS SIGN}", "-")
    if _THOUSANDS.fullmatch(digits) and ("." in digits or not comma_is_decimal):
        digits = digits.replace(",", "")
    elif _THOUSANDS_BY_POINTS.fullmatch(digits):
        digits = digits.replace(".", "")
    digits = digits.replace(",", ".")
    number = float(digits) if _NUMBER.fullmatch(digits) else math.nan
    if not abs(number) < _LARGEST:
        raise InputError(f"{where}: {text[:60]!r} is not a number. Give one in the tag's units, or leave it empty.")
    return number


def _number_text(number: float | None) -> str:
    return "" if number is None else repr(float(number)).removesuffix(".0")


def _duration_text(duration: float | None, clock: Clock) -> str:
    if not duration or clock == "counter":
        return _number_text(duration)
    for unit, seconds in _SECONDS_IN.items():
        if duration % seconds == 0:
            return _number_text(duration / seconds) + unit
    return _number_text(duration) + "s"
