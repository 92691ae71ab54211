"""Numbers as people type them into a tag sheet. A limit that is read a thousand times too high would never trip."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

from foreshock_agent.basics.errors import InputError

DecimalMark = Literal[".", ","]

_LARGEST = 1e30  # from here on a reading is taken for an overflow
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[.,' \u2019])\d{3}((?P=mark)\d{3})*((?!(?P=mark))[.,]\d*)?")


def decimal_mark_of(texts: Iterable[str], usual: DecimalMark | None) -> DecimalMark | None:
    """The one that a sheet's numbers show, or else the one usual in such a file. None if they show both."""
    shown: set[DecimalMark] = set()
    for text in map(_normalised, texts):
        if not _AMBIGUOUS.fullmatch(text):
            shown |= {mark for mark in (".", ",") if mark in _ungrouped(text)}
    if not shown:
        return usual
    return shown.pop() if len(shown) == 1 else None


def parse_number(text: str, where: str, decimal_mark: DecimalMark | None) -> float:
    """`decimal_mark` decides only for a number such as 1,500 or 1.500."""
    digits = _normalised(text)
    is_ambiguous = _AMBIGUOUS.fullmatch(digits)
    if is_ambiguous and decimal_mark is None:
        raise InputError(
            f"{where}: {text!r} could be a fraction or thousands. Write {_ungrouped(digits)}, or else {digits}0."
        )
    if not (is_ambiguous and decimal_mark == digits[-4]):
        digits = _ungrouped(digits)
    digits = digits.replace(",", ".")
    number = float(digits) if _PLAIN.fullmatch(digits) else math.nan
    if not abs(number) < _LARGEST:
        raise InputError(f"{where}: {text[:60]!r} is not a number. Give one in the tag's units, or leave it empty.")
    return number


def _normalised(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").strip()


def _ungrouped(digits: str) -> str:
    """Without any marks between thousands."""
    grouped = _GROUPED.fullmatch(digits)
    return digits.replace(grouped["mark"], "") if grouped else digits
