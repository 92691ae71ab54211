"""Small CSV files that people edit: read however they were saved, and written so that text stays text."""

import codecs
import csv
import io
import re
import unicodedata
from pathlib import Path

from foreshock_agent.basics.errors import InputError

MAX_BYTES = 8 * 2**20
DELIMITERS = ",;\t|"

NumberedRow = tuple[int, list[str]]  # numbered from 1, as a spreadsheet would

_END = "end"
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def safe_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def plain_cell(text: str) -> str:
    """Text as its owner wrote it: trimmed, and with the quote of `safe_cell` taken off."""
    text = unicodedata.normalize("NFC", text).replace("\u00a0", " ").strip().strip("\ufeff")
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def name_key(name: str) -> str:
    """What two spellings of one name have in common."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def read_text(path: Path) -> str:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a regular file. Save the table as CSV and give that.")
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None
    if content.startswith(_WORKBOOK_STARTS):
        raise InputError(f"{path}: this is a workbook, which the agent does not read. Save it as CSV.")
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: it is past the limit of {MAX_BYTES // 2**20} MB. Check that it is the right file.")
    return _decoded(content).rstrip("\0\x1a")


def split_rows(text: str, delimiter: str, source: str) -> list[NumberedRow]:
    rows: list[NumberedRow] = []
    # A quote that is never closed takes in the rest of the file, and so this last line too.
    lines = io.StringIO(f"{text}\n{_END}", newline="")
    try:
        for number, cells in enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1):
            rows.append((number, cells))
    except csv.Error:
        rows.append((len(rows) + 1, []))
    number, last = rows.pop()
    if last != [_END]:
        raise InputError(f"{source}, row {number}: a quote is not closed, or a cell is far too long. Correct that row.")
    return rows


def _decoded(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    start = content[:400].rstrip(b"\0")
    if start.count(0) > len(start) / 4:  # UTF-16 with no mark: every other byte of plain letters is zero
        is_little_endian = start[1::2].count(0) > start[::2].count(0)
        return content.decode("utf-16-le" if is_little_endian else "utf-16-be", "replace")
    # Only the bytes that are not UTF-8 are taken as Windows-1252, which also suits a file edited in both.
    text = content.decode("utf-8-sig", "surrogateescape")
    return re.sub("[\udc80-\udcff]", _as_windows_1252, text)


def _as_windows_1252(match: re.Match[str]) -> str:
    return match[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")
