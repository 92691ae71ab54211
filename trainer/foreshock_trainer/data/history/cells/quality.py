"""Quality columns, which say that the value beside them is not to be used."""

from collections.abc import Sequence

import polars as pl

from foreshock_trainer.data.history.cells.words import as_text
from foreshock_trainer.data.history.names import vocabulary, words_of

QUALITY_WORDS = vocabulary(
    "quality iquality opcquality qual q validity valid good dataintegrity questionable qualität qualitaet"
)
STATUS_WORDS = vocabulary("status statuscode flag")

_GOOD = r"^(good|ok$|valid$|gut$)"
_BAD = r"^(bad|uncertain|invalid|questionable|stale|schlecht)"
_BAD_FLAGS = r"^\{.*(fault|down|stale|null|disabled).*\}$"  # of a set such as {alarm,overridden}
_OPC_GOOD = (192, 219)
_MOST_CODES = 20  # a column with more different values is a measurement
# Good in OPC UA and Wonderware, WinCC logs, Ewon, Proficy and PROFIBUS.
_OTHER_GOOD_CODES = (0, 1, 3, 100, 128)


def has_quality_name(name: str) -> bool:
    return not QUALITY_WORDS.isdisjoint(words_of(name))


def has_status_name(name: str) -> bool:
    return not STATUS_WORDS.isdisjoint(words_of(name))


def holds_quality(cells: pl.Series) -> bool:
    """Whether the cells are plainly quality marks: Good and Bad, or OPC's 192."""
    text = _text(cells)
    codes = _codes(text).drop_nulls()
    opc = (codes == _OPC_GOOD[0]).sum() > len(codes) / 2 and codes.n_unique() < _MOST_CODES
    return bool(opc or text.str.contains("^good").any() or text.str.contains(_BAD).all())


def holds_quality_codes(cells: pl.Series) -> bool:
    """Whether the cells could be quality marks, in a column whose name says so."""
    text = _text(cells)
    usual = _codes(text).is_in([*_OTHER_GOOD_CODES, _OPC_GOOD[0]]).fill_null(False) | text.str.contains(_GOOD)
    return holds_quality(cells) or bool(usual.sum() > len(text) / 2 and text.n_unique() < _MOST_CODES)


def good_code(columns: Sequence[pl.Series]) -> int:
    """The number that means good in like columns. Systems disagree: 0 is good in one and bad in the next."""
    words = set(words_of(columns[0].name))
    codes = pl.concat([_codes(_text(column)) for column in columns])
    if "questionable" in words:
        return 0
    if codes.is_between(*_OPC_GOOD).any():
        return _OPC_GOOD[0]
    if words & {"validity", "valid", "good"}:
        return 1
    return max(_OTHER_GOOD_CODES, key=lambda code: (codes == code).sum())


def is_bad(cells: pl.Series, good: int) -> pl.Series:
    """An empty cell is not bad. A status column may hold other words than marks, so there only Bad is."""
    text = _text(cells)
    codes = _codes(text)
    bad_code = (codes != good) & ~codes.is_between(*_OPC_GOOD)
    marks_only = has_quality_name(cells.name) or text.str.contains(_GOOD).any()
    bad_word = (text != "") & ~text.str.contains(_GOOD) if marks_only else text.str.contains(_BAD)
    return bad_code.fill_null(bad_word)


def _text(cells: pl.Series) -> pl.Series:
    text = as_text(cells).str.normalize("NFKC").str.to_lowercase()
    return text.str.replace(_BAD_FLAGS, "bad").str.replace(r"^\{.*\}$", "good")


def _codes(text: pl.Series) -> pl.Series:
    hexadecimal = text.str.extract("^0x([0-9a-f]{1,8})$").str.to_integer(base=16)
    return text.replace({"true": "1", "false": "0"}).cast(pl.Int64, strict=False).fill_null(hexadecimal)
