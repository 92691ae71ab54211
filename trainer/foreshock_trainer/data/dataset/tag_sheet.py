"""Reading a tag sheet from any kind of file that the trainer reads."""

from pathlib import Path

from msgspec.structs import replace

from foreshock_agent.basics.csv_file import NumberedRow
from foreshock_agent.bundle.tag_sheet import TagSheet, has_header, no_header, parse_sheet, read_csv_sheet
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.data.history.files import read_sheets
from foreshock_trainer.data.history.files.sheet import Sheet
from foreshock_trainer.data.history.limits import NoTableError, check_table_size
from foreshock_trainer.data.history.table import Remarks

_TYPED = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")  # how workbooks and Parquet files start
_GZIP = b"\x1f\x8b"
_MAX_CELLS = 1_000_000


def read_tag_sheet(path: Path) -> TagSheet:
    """Plain text is read as the agent reads it. Of a workbook, the first worksheet with a column `tag` is read."""
    start = _first_bytes(path)
    is_packed_text = start.startswith(_GZIP)
    if not (is_packed_text or start.startswith(_TYPED)):
        return read_csv_sheet(path)
    remarks = Remarks()
    try:
        for table in read_sheets(path, ReadOptions(header_row=0), remarks):
            rows = _rows_of(table)
            if has_header(rows):
                sheet = parse_sheet(table.source, rows, usual_mark=".", is_typed=not is_packed_text)
                return replace(sheet, notes=(*remarks.sentences(), *sheet.notes))
    except NoTableError:
        pass
    raise no_header(str(path))


def _first_bytes(path: Path) -> bytes:
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(4)
    except OSError:
        pass  # the reader of text says what is wrong
    return b""


def _rows_of(table: Sheet) -> list[NumberedRow]:
    """All of them: the reader of histories takes leading rows of words for a preamble."""
    rows = [(number, list(cells)) for number, cells in enumerate(table.preamble.rows, 1)]
    for page in table.pages:
        if not rows:  # Parquet keeps the names apart from the cells
            rows.append((0, page.cells.columns))
        check_table_size(table.source, len(rows) + len(page.rows), page.cells.width, _MAX_CELLS)
        for number, cells in zip(page.rows.tolist(), page.cells.iter_rows(), strict=True):
            rows.append((number, ["" if cell is None else str(cell) for cell in cells]))
    return rows
