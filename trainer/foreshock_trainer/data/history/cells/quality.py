"""Quality columns, which say that the value beside them is not to be used. The codes mean what they do to the agent."""

from collections.abc import Sequence

import polars as pl

from foreshock_agent.basics.quality import BAD_WORDS, GOOD_QUALITIES, GOOD_WORDS, opc_quality, opc_ua_status
from foreshock_trainer.data.history.cells.words import as_text
from foreshock_trainer.data.history.names import vocabulary, words_of

QUALITY_WORDS = vocabulary(
    "quality iquality opcquality qual q validity valid good dataintegrity questionable qualität qualitaet"
)
STATUS_WORDS = vocabulary("status statuscode flag")

_OPC_GOOD = GOOD_QUALITIES[0]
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
    if (codes == _OPC_GOOD).sum() > len(codes) / 2 and codes.n_unique() < _MOST_CODES:
        return True
    # OK and Valid are left out here, as they may be a machine's state.
    says_good = text.str.contains(GOOD_WORDS) & text.str.contains(r"good|^\{")
    return bool(says_good.any() or text.str.contains(BAD_WORDS).all())


def holds_quality_codes(cells: pl.Series) -> bool:
    """Whether the cells could be quality marks, in a column whose name says so."""
    if holds_quality(cells):
        return True
    text = _text(cells)
    is_good_code = _codes(text).is_in([*_OTHER_GOOD_CODES, _OPC_GOOD]).fill_null(False)
    is_usual = is_good_code | text.str.contains(GOOD_WORDS)
    return bool(is_usual.sum() > len(text) / 2 and text.n_unique() < _MOST_CODES)


def good_code(columns: Sequence[pl.Series]) -> int:
    """The number that means good in like columns. Systems disagree: 0 is good in one and bad in the next."""
    words = set(words_of(columns[0].name))
    codes = pl.concat([_codes(_text(column)) for column in columns])
    if "questionable" in words:
        return 0
    if codes.is_in(GOOD_QUALITIES).any():
        return _OPC_GOOD
    if words & {"validity", "valid", "good"}:
        return 1
    return max(_OTHER_GOOD_CODES, key=lambda code: (codes == code).sum())


def is_bad(cells: pl.Series, good: int) -> pl.Series:
    """An empty cell is not bad. A status column may hold other words than marks, so there only Bad is."""
    text = _text(cells)
    marks_only = has_quality_name(cells.name) or bool(text.str.contains(GOOD_WORDS).any())
    marks = text.drop_nulls().unique()
    bad_marks = []
    for mark, code in zip(marks, _codes(marks), strict=True):
        if _is_bad_mark(mark if code is None else code, good, marks_only):
            bad_marks.append(mark)
    return text.is_in(bad_marks)


def _is_bad_mark(mark: str | int, good: int, marks_only: bool) -> bool:
    if isinstance(mark, int):
        return mark != good and not opc_quality(mark)
    verdict = opc_ua_status(mark)  # of a word, which is the same on every scale
    if verdict is None:
        return marks_only and mark != ""
    return not verdict


def _text(cells: pl.Series) -> pl.Series:
    return as_text(cells).str.normalize("NFKC").str.to_lowercase()


def _codes(text: pl.Series) -> pl.Series:
    hexadecimal = text.str.extract("^0x([0-9a-f]{1,8})$").str.to_integer(base=16)
    return text.replace({"true": "1", "false": "0"}).cast(pl.Int64, strict=False).fill_null(hexadecimal)
