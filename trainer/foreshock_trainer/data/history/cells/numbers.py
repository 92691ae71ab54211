"""Numbers as any locale or spreadsheet writes them."""

from collections.abc import Iterable

import polars as pl

from foreshock_agent.basics.labels import FALSE_WORDS, TRUE_WORDS
from foreshock_trainer.data.history.table import Remarks

_OTHER_MARK = {".": ",", ",": "."}
_STATES = dict.fromkeys(TRUE_WORDS, 1.0) | dict.fromkeys(FALSE_WORDS, 0.0)
_ALIKE_WITHIN = 100  # the groups of a true number lie anywhere from 000 to 999
_WITH_UNIT = r"^(?<number>[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?) ?(?<unit>[\p{L}°%][\p{L}\d°%/]{0,9}(?: \p{L}{1,3})?)$"
_RESPELLINGS = (
    (r"""^'|^="|"$""", ""),
    (r"^(-?)\p{Sc} ?| ?\p{Sc}$", "$1"),
    (r"[\u2212\u2013]", "-"),
    (r"^([-+]) +", "$1"),
    (r"^\((.+)\)$", "-$1"),
    (r"^(.+)-$", "-$1"),
    (r"(\d)[ '\u2019](\d{3})", "$1$2"),
    (r"(\d)[ '\u2019](\d{3})", "$1$2"),
)


class NumberReader:
    """Reads one sheet's numbers. Whether '1,234' has a decimal mark is learned from the other cells."""

    def __init__(self, source: str, comma_is_decimal: bool, remarks: Remarks) -> None:
        self._source = source
        self._comma_is_decimal = comma_is_decimal
        self._remarks = remarks
        self._mark: str | None = None

    def learn(self, columns: Iterable[pl.Series]) -> None:
        if self._mark is None:
            samples = [column.head(1000).cast(pl.String) for column in columns]
            self._mark = _shown_mark(pl.concat(samples)) if samples else None

    def read(self, cells: pl.Series) -> pl.Series:
        """Floats, null where a cell holds no number."""
        if cells.dtype != pl.String:
            return cells.cast(pl.Float64) if cells.dtype.is_numeric() else cells.clear(len(cells)).cast(pl.Float64)
        mark = self._mark_of(cells)
        plain = cells if mark == "." else cells.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
        numbers = plain.cast(pl.Float64, strict=False)
        unread = (numbers.is_null() & (cells != "")).arg_true()
        if len(unread):
            numbers = numbers.scatter(unread, _read_unusual(cells.gather(unread), mark, numbers.drop_nulls()))
        return numbers

    def _mark_of(self, cells: pl.Series) -> str:
        with_comma = cells.str.contains(",", literal=True)
        if self._mark != "," and not with_comma.any():
            return "."
        mark = _shown_mark(cells.head(100)) or _shown_mark(cells) or self._mark
        if mark is not None:
            return mark
        doubtful = cells.filter(cells.str.contains(_grouped(",")))
        decimal = self._comma_is_decimal and len(doubtful) > cells.count() / 2
        if len(doubtful):
            what = "a decimal mark" if decimal else "a thousands separator"
            self._remarks.count(
                f"Numbers whose comma could be either mark, taken as {what}",
                len(doubtful),
                f"{self._source}: {doubtful[0]!r}",
            )
        return "," if decimal else "."


def _grouped(separator: str) -> str:
    return rf"^[-+]?[1-9]\d{{0,2}}([{separator}]\d{{2,3}})*[{separator}]\d{{3}}([{_OTHER_MARK[separator]}]\d*)?$"


def _shown_mark(cells: pl.Series) -> str | None:
    """The decimal mark of most cells that can be read in only one way."""
    votes = {}
    for mark, other in _OTHER_MARK.items():
        decimal = cells.str.contains(rf"^\s*[-+\u2212(]?[\d\s'{other}]*[{mark}]\d+([eE][-+]?\d+)?[-)]?\s*$")
        doubtful = cells.str.contains(rf"^\s*[-+\u2212(]?[1-9]\d{{0,2}}[{mark}]\d{{3}}[-)]?\s*$")
        votes[mark] = (decimal & ~doubtful).sum()
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def _read_unusual(cells: pl.Series, mark: str, usual: pl.Series) -> pl.Series:
    """Read what a plain cast could not. `usual` holds the numbers that it could."""
    text = cells.str.normalize("NFKC").str.strip_chars()
    for pattern, replacement in _RESPELLINGS:
        text = text.str.replace_all(pattern, replacement)
    numbers = _without_groups(text, mark)
    if numbers.null_count() == 0:
        return numbers
    # '12 bar' is a number where the column is written so; a lone '3 errors' is not.
    parts = text.str.extract_groups(_WITH_UNIT).struct.unnest()
    units = parts["unit"].filter(numbers.is_null()).drop_nulls()
    if units.n_unique() == 1 and len(units) > len(usual):
        numbers = numbers.fill_null(_without_groups(parts["number"], mark))
    # 'Off' is a state in a digital tag, and a status word in an analogue one.
    if pl.concat([usual, numbers]).drop_nulls().drop_nans().is_in([0.0, 1.0]).all():
        states = text.str.to_lowercase().replace_strict(_STATES, default=None, return_dtype=pl.Float64)
        numbers = numbers.fill_null(states)
    return numbers


def _without_groups(text: pl.Series, mark: str) -> pl.Series:
    separator = _OTHER_MARK[mark]
    joined = text.str.replace_all(separator, "", literal=True)
    is_grouped = text.str.contains(_grouped(separator)).fill_null(False)
    if _holds_lists(text, is_grouped, separator):
        return text.replace(text.filter(is_grouped).unique(), None).cast(pl.Float64, strict=False)
    text = joined.zip_with(is_grouped, text)
    return text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def _holds_lists(text: pl.Series, is_grouped: pl.Series, separator: str) -> bool:
    """Whether '116,118,119' is three readings: the column's groups are all alike, or many do not fit thousands."""
    has_three = text.str.contains(rf"^\d+([{separator}]\d+){{2,}}$").fill_null(False)
    if has_three.sum() <= len(text) / 2:
        return False
    groups = text.filter(has_three).str.split(separator).cast(pl.List(pl.Float64))
    are_alike = groups.list.max() - groups.list.min() < _ALIKE_WITHIN
    has_padding = text.filter(has_three).str.contains(rf"[{separator}]0\d")  # as in 5,000,000
    is_list = (are_alike & ~has_padding) | ~is_grouped.filter(has_three)
    return bool(is_list.sum() > len(is_list) / 2)
