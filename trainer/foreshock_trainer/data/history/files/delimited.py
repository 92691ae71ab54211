"""CSV and its relatives. Polars reads regular stretches; the csv module reads the rest, and names faults."""

import csv
import io
import itertools
import re
import statistics
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from foreshock_agent.basics.errors import InputError
from foreshock_trainer.data.history.files.header import SAMPLE_ROWS, find_header, kind_of
from foreshock_trainer.data.history.files.preamble import Rows, is_recording, recorded_failure
from foreshock_trainer.data.history.files.sheet import Page, Sheet
from foreshock_trainer.data.history.files.text import read_chunks
from foreshock_trainer.data.history.limits import MAX_COLUMNS, NoRowsError
from foreshock_trainer.data.history.names import find_name
from foreshock_trainer.data.history.table import ReadOptions, Remarks

_SAMPLE_CHARACTERS = 1 << 20
_JUDGED_ROWS = 30  # the sample's last, which lie below any preamble
_TYPED_ROWS = 100  # show which columns hold plain numbers; polars finds the exceptions
_CACHED_BYTES = 1 << 18
_SEPARATORS = "\t;|,"
_SEPARATOR_LINE = re.compile(r'"?sep=.*\n', re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"([-+]?\d+\.?\d*([eE][-+]?\d+)?|NaN|nan)?")

Record = tuple[int, list[str]]  # the number of a row's last line, and its cells


def read_delimited(path: Path, options: ReadOptions, remarks: Remarks) -> Sheet:
    source = str(path)
    chunks = read_chunks(path, remarks, options.known_names)
    text = next(chunks, "")
    if not text.strip("\0 \t\n"):
        raise NoRowsError(f"{source}: the file is empty. Export it again.")
    recording = is_recording(text)
    failure = recorded_failure(source, text) if recording else None
    # A recording's first line, and Excel's `sep=;`, are about the file and no part of the table.
    lead_lines = int(recording or _SEPARATOR_LINE.match(text) is not None)
    head_start = text.index("\n") + 1 if lead_lines else 0
    head_end = text.find("\n", _SAMPLE_CHARACTERS) + 1 or len(text)
    head = text[head_start:head_end]
    separator = "," if recording else _find_separator(source, head)
    sample = _sample(source, head, separator)
    rows = [cells for _, cells in sample]
    if not any(map(any, rows)):
        raise NoRowsError(f"{source}: the file holds no table. Export it again.")
    lines = [line + lead_lines for line, _ in sample]
    if recording:
        header = find_header(source, rows[:1], lines, ReadOptions(), remarks)
    else:
        header = find_header(source, rows, lines, options, remarks)
    lines_above = lines[header.first_data_row - 1] if header.first_data_row else lead_lines
    body = "".join(text.split("\n", lines_above)[lines_above:])
    numeric = _plain_numeric(header.names, rows[header.first_data_row :][:_TYPED_ROWS])
    numeric.discard(find_name(options.unit, header.names) or "")  # 007 is a name
    if "%" in (options.time_format or ""):  # and 0600 a time
        numeric.clear()
    parser = _Parser(source, header.names, separator, numeric, recording, remarks)
    pages = parser.pages(itertools.chain([body], chunks), lines_above)
    return Sheet(source, pages, header.preamble, separator != ",", recording, failure)


def _records(source: str, text: str, separator: str, lines_above: int) -> Iterator[Record]:
    if separator == " ":
        text = "\n".join(line.strip(" ") for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text.replace("\0", "")), delimiter=separator, skipinitialspace=True)
    line = lines_above
    try:
        for cells in reader:
            line = lines_above + reader.line_num
            yield line, cells
    except csv.Error:
        raise _open_quote(source, line + 1) from None


def _open_quote(source: str, line: int) -> InputError:
    return InputError(
        f"{source}, row {line}: a cell has no end, as when a quotation mark is never closed. Mend that row."
    )


def _sample(source: str, head: str, separator: str) -> list[Record]:
    return list(itertools.islice(_records(source, head, separator, 0), SAMPLE_ROWS))


class _Cut(NamedTuple):
    """How well a separator cuts the first rows. The greater is the better."""

    values: int  # dates and numbers, weighted
    cells: int


def _find_separator(source: str, head: str) -> str:
    """The one that cuts most dates and numbers out of the first rows. Spaces are the last resort."""
    present = [separator for separator in _SEPARATORS if separator in head] or [","]
    cuts = {separator: _cut(source, head, separator) for separator in present}
    best = max(cuts, key=cuts.__getitem__)
    finds_values = cuts[best].values > 0 and best in head
    splits_lines = cuts[best].cells > head.count("\n") + 1
    if finds_values or splits_lines or not _cut(source, head, " ").values:
        return best
    if cuts[best].values == 0:
        return " "
    # Each line is still one cell, which looks like a date. Then spaces must cut the names to match.
    widths = {len(cells) for _, cells in _sample(source, head, " ") if cells}
    return " " if len(widths) == 1 and min(widths) > 2 else best


def _cut(source: str, head: str, separator: str) -> _Cut:
    try:
        rows = [cells[:MAX_COLUMNS] for _, cells in _sample(source, head, separator)]
    except InputError:
        return _Cut(-1, 0)
    judged = rows[-_JUDGED_ROWS:]
    kinds = Counter(map(kind_of, itertools.chain.from_iterable(judged)))
    values = kinds["number"] + 2 * kinds["date"]
    # A decimal comma cuts numbers too, but leaves the header whole.
    usual_width = statistics.mode(map(len, judged)) if rows else 0
    full_rows = [cells for cells in rows if len(cells) >= usual_width - 1 > 0]
    has_names = any("number" not in map(kind_of, cells) for cells in full_rows)
    return _Cut(2 * values if has_names else values, sum(map(len, rows)))


def _plain_numeric(names: list[str], rows: Rows) -> set[str]:
    """Columns that polars can parse by itself. A decimal comma anywhere puts every point in doubt."""
    if any("," in cell and kind_of(cell) == "number" for row in rows for cell in row):
        return set()
    columns = zip(names, itertools.zip_longest(*rows, fillvalue=""), strict=False)
    return {name for name, cells in columns if all(map(_PLAIN_NUMBER.fullmatch, cells))}


def _count(data: bytes, character: str) -> int:
    """Several times faster than `bytes.count`, while each part fits the processor's cache."""
    parts = np.array_split(np.frombuffer(data, np.uint8), len(data) // _CACHED_BYTES + 1)
    return int(np.sum([np.count_nonzero(part == ord(character)) for part in parts]))


class _Parser:
    def __init__(
        self, source: str, names: list[str], separator: str, numeric: set[str], recording: bool, remarks: Remarks
    ) -> None:
        self._source = source
        self._names = names
        self._separator = separator
        self._numeric = numeric
        self._recording = recording
        self._remarks = remarks

    def pages(self, chunks: Iterator[str], lines_above: int) -> Iterator[Page]:
        for chunk in chunks:
            text = self._without_cut_line(chunk, lines_above)
            data = text.encode()
            lines = _count(data, "\n")
            cells = self._parse_regular(data, lines)
            if cells is None:
                yield self._parse_irregular(text, lines_above)
            else:
                yield Page(self._source, cells, np.arange(lines) + lines_above + 1)
            lines_above += lines

    def _without_cut_line(self, text: str, lines_above: int) -> str:
        """The text with a final line end. A last line that a crash cut short could hold half a number."""
        if text.endswith("\n"):
            return text
        whole, _, last = text.rstrip("\x1a").rpartition("\n")
        if not last:
            return whole + "\n"
        previous = whole[whole.rfind("\n") + 1 :]
        short = last.count(self._separator) < min(previous.count(self._separator), len(self._names) - 1)
        if not (self._recording or (short and '"' not in last)):
            return text.rstrip("\x1a") + "\n"
        row = lines_above + text.count("\n") + 1
        self._remarks.count("Last lines cut short, left out", 1, f"{self._source}, row {row}")
        return whole + "\n"

    def _parse_regular(self, data: bytes, lines: int) -> pl.DataFrame | None:
        if self._separator == " " or _count(data, self._separator) < lines * (len(self._names) - 1):
            return None
        if b"\0" in data or (b'"' in data and f'{self._separator} "'.encode() in data):
            return None
        cells = self._read_csv(data)
        if cells is None and self._numeric:
            self._numeric = set()
            cells = self._read_csv(data)
        return cells if cells is not None and cells.height == lines else None

    def _read_csv(self, data: bytes) -> pl.DataFrame | None:
        schema = {name: pl.Float64 if name in self._numeric else pl.String for name in self._names}
        try:
            return pl.read_csv(data, has_header=False, separator=self._separator, schema=schema)
        except pl.exceptions.PolarsError:
            return None

    def _parse_irregular(self, text: str, lines_above: int) -> Page:
        numbers, rows = [], []
        for last_line, cells in _records(self._source, text, self._separator, lines_above):
            line = lines_above + 1
            spans_lines = last_line > line
            lines_above = last_line
            if spans_lines and any(map(self._holds_rows, cells)):
                raise _open_quote(self._source, line)
            if "".join(cells).strip():
                numbers.append(line)
                rows.append(cells if len(cells) == len(self._names) else self._fitted(cells, line))
        frame = pl.DataFrame(rows, schema=dict.fromkeys(self._names, pl.String), orient="row")
        return Page(self._source, frame, np.array(numbers, dtype=np.int64))

    def _holds_rows(self, cell: str) -> bool:
        for line in cell.split("\n")[1:]:
            parts = line.split(self._separator)
            if len(parts) >= len(self._names) and {"date", "number"} & set(map(kind_of, parts)):
                return True
        return False

    def _fitted(self, cells: list[str], line: int) -> list[str]:
        width, place = len(self._names), f"{self._source}, row {line}"
        if "".join(cells[width:]).strip() and not cells[0].startswith("#"):
            raise InputError(
                f"{place}: {len(cells)} cells stand under {width} column names. "
                f"Name every column, and put quotes around any cell that holds a {self._separator!r}."
            )
        if 1 < len(cells) < width:
            self._remarks.count("Rows with too few cells, the last ones taken as missing", 1, place)
        return cells[:width] + [""] * (width - len(cells))
