"""A file's bytes as text in whole lines: unpacked, decoded, and with one kind of line end."""

import codecs
import gzip
import io
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path

from foreshock_agent.basics.errors import InputError
from foreshock_trainer.data.history.files.code_pages import find_code_page
from foreshock_trainer.data.history.limits import MAX_LINE_CHARACTERS, MAX_TEXT_BYTES, NoTableError, check_bytes
from foreshock_trainer.data.history.names import name_key
from foreshock_trainer.data.history.table import Remarks

CHUNK_CHARACTERS = 16 << 20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINES_IN_A_CELL = 100


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Decoding only the offending bytes also suits a UTF-8 file that an old editor has touched."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("foreshock-windows-1252", _as_windows_1252)


def read_chunks(path: Path, remarks: Remarks, known_names: Collection[str] = ()) -> Iterator[str]:
    source = str(path)
    try:
        with path.open("rb") as stored:
            size = path.stat().st_size
            check_bytes(source, size, size, MAX_TEXT_BYTES)
            content = gzip.GzipFile(fileobj=stored) if stored.peek(2)[:2] == b"\x1f\x8b" else stored
            encoding = _encoding(source, content.read(1 << 16), remarks, known_names)
            content.seek(0)
            errors = "foreshock-windows-1252" if encoding == "utf-8-sig" else "replace"
            with io.TextIOWrapper(content, encoding, errors) as text:
                while chunk := text.read(CHUNK_CHARACTERS):
                    check_bytes(source, stored.tell(), content.tell(), MAX_TEXT_BYTES)
                    yield _with_whole_rows(source, chunk, text)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{source}: it is damaged or cut short ({error}). Copy or export it again.") from None


def _encoding(source: str, start: bytes, remarks: Remarks, known_names: Collection[str]) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    start = start.rstrip(b"\0")
    head = start[:400]
    # In UTF-16, the digits and Latin letters each have a zero byte, all on one side.
    even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
    fewer_zeros, more_zeros = sorted((even_zeros, odd_zeros))
    if more_zeros > len(head) / 4 and more_zeros > 10 * fewer_zeros:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    control_bytes = sum(byte < 9 for byte in head)
    if control_bytes > 4:
        raise NoTableError(f"{source}: this is not a table. Give CSV, TSV, gzip, Parquet or Excel.")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # A bundle that was trained on the names as Windows-1252 gave them must go on finding them.
        western = name_key(start.decode("utf-8", "foreshock-windows-1252"))
        is_known = any(name in western for name in known_names if not name.isascii())
        if not is_known and (page := find_code_page(start)):
            remarks.count(f"Files read as {page.name} text (save as UTF-8 if names look wrong)", 1, source)
            return page.codec
        remarks.count("Files read as Windows-1252 (save as UTF-8 if names look wrong)", 1, source)
    return "utf-8-sig"


def _with_whole_rows(source: str, chunk: str, text: io.TextIOBase) -> str:
    """Read on to the end of the line, and of a quoted cell that holds line ends."""
    lines = [chunk]
    quotes = chunk.count('"') if '"' in chunk else 0  # finding is many times faster than counting
    while len(lines) == 1 or (quotes % 2 and len(lines) < _LINES_IN_A_CELL):
        lines.append(text.readline(MAX_LINE_CHARACTERS))
        quotes += lines[-1].count('"')
    chunk = "".join(lines)
    for start in range(0, len(chunk) - MAX_LINE_CHARACTERS + 1, MAX_LINE_CHARACTERS // 2):
        if chunk.find("\n", start, start + MAX_LINE_CHARACTERS) < 0:
            raise InputError(
                f"{source}: a line is past the limit of {MAX_LINE_CHARACTERS:,} characters. "
                "Give a table with one row on each line."
            )
    return chunk
