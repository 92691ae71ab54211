"""Excel workbooks. Each visible worksheet becomes a sheet of text, to be read as a CSV would be."""

import itertools
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from foreshock_agent.basics.errors import InputError
from foreshock_trainer.data.history.files.header import SAMPLE_ROWS, Header, find_header
from foreshock_trainer.data.history.files.sheet import PAGE_CELLS, Page, Sheet
from foreshock_trainer.data.history.limits import MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS, check_bytes, check_table_size
from foreshock_trainer.data.history.table import ReadOptions, Remarks

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>""")


def read_workbook(path: Path, options: ReadOptions, remarks: Remarks) -> Iterator[Sheet]:
    try:
        if zipfile.is_zipfile(path):
            _inspect(path, remarks)
        with path.open("rb") as file:
            workbook = CalamineWorkbook.from_filelike(file)
        for about in workbook.sheets_metadata:
            source = f"{path}, sheet {about.name!r}"
            if about.visible != SheetVisibleEnum.Visible:
                remarks.count("Hidden worksheets, not read", 1, source)
            elif about.typ == SheetTypeEnum.WorkSheet:
                yield _sheet(source, workbook.get_sheet_by_name(about.name), options, remarks)
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(
            f"{path}: the workbook is damaged or has a password ({error}). Save it again, or as CSV."
        ) from None


def _inspect(path: Path, remarks: Remarks) -> None:
    """Calamine hides error cells, and holds a sheet as a full rectangle: one far-off cell is a bomb."""
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{path}: this is not an xlsx workbook. Unpack it, or save it as xlsx or CSV.")
        unpacked = sum(member.file_size for member in archive.infolist())
        check_bytes(str(path), path.stat().st_size, unpacked, MAX_WORKBOOK_BYTES)
        for member in archive.infolist():
            if member.filename.endswith(".xml"):
                xml = archive.read(member)
                check_table_size(str(path), *_extent(xml), MAX_WORKBOOK_CELLS)
                remarks.count("Cells with an error such as #N/A, taken as missing", xml.count(b' t="e"'), str(path))


def _extent(xml: bytes) -> tuple[int, int]:
    rows, letters = 0, {b"A"}
    for cell in _FILLED_CELL.finditer(xml):
        letters.add(cell[1][:4])
        rows = max(rows, int(cell[2][:10]))
    last = max(letters, key=lambda column: (len(column), column))
    return rows, sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(last)))


def _sheet(source: str, worksheet: CalamineSheet, options: ReadOptions, remarks: Remarks) -> Sheet:
    if worksheet.start is None:
        return Sheet(source, iter(()))
    rows = ([_as_text(cell) for cell in row] for row in worksheet.iter_rows())
    sample = list(itertools.islice(rows, min(SAMPLE_ROWS, PAGE_CELLS // worksheet.width)))
    if options.header_row is not None and options.header_row > len(sample):
        return Sheet(source, iter(()))  # a cover sheet
    header = find_header(source, sample, range(1, len(sample) + 1), options, remarks)
    body = itertools.chain(sample[header.first_data_row :], rows)
    return Sheet(source, _pages(source, header, body), header.preamble)


def _pages(source: str, header: Header, body: Iterator[list[str]]) -> Iterator[Page]:
    schema = dict.fromkeys(header.names, pl.String)
    first = header.first_data_row + 1
    page = list(itertools.islice(body, PAGE_CELLS // len(schema)))
    while True:
        yield Page(source, pl.DataFrame(page, schema=schema, orient="row"), np.arange(len(page)) + first)
        first += len(page)
        if not (page := list(itertools.islice(body, len(page)))):
            return


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime):
        # A date is stored as a fraction of a day, which drifts when a formula adds up intervals.
        nearest = (cell + timedelta(milliseconds=2)).replace(microsecond=0)
        return str(nearest if abs(nearest - cell) <= timedelta(milliseconds=2) else cell)
    return str(cell)
