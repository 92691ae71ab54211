"""Cells as text: the names of tags and units, and the words of label columns."""

import math
import re

import polars as pl

from foreshock_agent.basics.labels import is_word_code, label_code
from foreshock_trainer.data.history.names import plain_cell

_NO_VALUE = re.compile(
    r"|nan|null|none|n/?a|-+|\?+|#.*[!?]|#n/a|bad( input| data)?|no data|i/o timeout|comm fail|intf shut|pt created",
    re.IGNORECASE,
)


def as_text(cells: pl.Series) -> pl.Series:
    """Trimmed text, '' where empty. A whole number is spelled one way: 12.0 is '12'."""
    text = (cells.fill_nan(None) if cells.dtype.is_float() else cells).cast(pl.String).fill_null("")
    spelled = {cell: re.sub(r"^(-?\d+)[.,]0+$", r"\1", plain_cell(cell)) for cell in text.unique()}
    return text.replace(spelled)


def without_null_words(cells: pl.Series) -> pl.Series:
    """Text, null where a database wrote a word for none."""
    text = cells.cast(pl.String)
    return text.set(text.str.contains(r"(?i)^\s*(null|none|nan|\\n)?\s*$").fill_null(False), None)


def joined_text(columns: pl.DataFrame, separator: str) -> pl.Series:
    return pl.select(pl.concat_str(map(as_text, columns), separator=separator)).to_series()


def as_labels(cells: pl.Series, words: dict[float, str], never_missing: frozenset[float]) -> pl.Series:
    """The agent's code for each cell. The word behind each code is added to `words`."""
    if cells.dtype.is_numeric():
        return cells.cast(pl.Float64).replace([math.inf, -math.inf], math.nan)
    text = as_text(cells)
    codes = {}
    for word in text.unique(maintain_order=True):
        code = label_code(word.replace(",", ".") if re.fullmatch(r"-?\d+,\d+", word) else word)
        codes[word] = math.nan if _NO_VALUE.fullmatch(word) and code not in never_missing else code
        if is_word_code(codes[word]):
            words.setdefault(code, word)
    return text.replace_strict(codes, return_dtype=pl.Float64)
