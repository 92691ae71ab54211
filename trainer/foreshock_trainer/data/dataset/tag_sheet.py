"""The tag sheet beside the flags and the history: reading it, and reading a history as it says."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

from msgspec.structs import replace

from foreshock_agent.basics.csv_file import NumberedRow
from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle.spec import Spec
from foreshock_agent.bundle.tag_sheet import TagSheet, has_header, nearest_name, no_header, parse_sheet, read_csv_sheet
from foreshock_agent.bundle.tags import Tag
from foreshock_trainer.data.dataset.reading import stored_options, without_excluded
from foreshock_trainer.data.history import History, ReadOptions, find_name
from foreshock_trainer.data.history.files import read_sheets
from foreshock_trainer.data.history.files.sheet import Sheet
from foreshock_trainer.data.history.limits import NoTableError, check_table_size
from foreshock_trainer.data.history.names import is_only_time_name, listed, name_key, no_such_column
from foreshock_trainer.data.history.table import Findings
from foreshock_trainer.data.settings.options import TrainOptions

_TYPED = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")  # how workbooks and Parquet files start
_GZIP = b"\x1f\x8b"
_MAX_CELLS = 1_000_000
_MISSPELT = 0.85  # difflib's ratio for a letter or two in a dozen


def read_tag_sheet(path: Path) -> TagSheet:
    """Plain text is read as the agent reads it. Of a workbook, the first worksheet with a column `tag` is read."""
    start = _first_bytes(path)
    is_packed_text = start.startswith(_GZIP)
    if not (is_packed_text or start.startswith(_TYPED)):
        return read_csv_sheet(path)
    findings = Findings()
    try:
        for table in read_sheets(path, ReadOptions(header_row=0), findings):
            rows = _rows_of(table)
            if has_header(rows):
                sheet = parse_sheet(table.source, rows, usual_mark=".", is_typed=not is_packed_text)
                return replace(sheet, notes=(*findings.sentences(), *sheet.notes))
    except NoTableError:
        pass
    raise no_header(str(path))


def read_for_training(
    read: Callable[[ReadOptions], History], reading: ReadOptions, options: TrainOptions, like: Spec | None = None
) -> tuple[History, TrainOptions, ReadOptions]:
    """The history to fit on, with the options as the flags, the sheet and then the bundle `like` fill them."""
    sheet = read_tag_sheet(Path(options.tags)) if options.tags else None
    if sheet:
        options = dataclasses.replace(options, sheet={name: row.tag for name, row in sheet.rows.items()})
    flagged_to_ignore = reading.ignore
    if like:
        options, reading = options.over(like), stored_options(like, reading)
        if sheet and not flagged_to_ignore:
            reading = dataclasses.replace(reading, ignore=_still_ignored(like, options.sheet))
    reading = _with_columns_of(options, reading)
    history = read(reading)
    if worded := _worded_conditions(options.sheet, history, reading):
        options = dataclasses.replace(options, regime=(*options.regime, *worded))
        reading = _with_columns_of(options, reading)
        history = read(reading)
    for name in flagged_to_ignore:
        if not find_name(name, _all_columns(history)):
            raise InputError(no_such_column("the history", "--ignore", name, _all_columns(history)))
    if sheet:
        notes = (*sheet.notes, *_check_names(sheet, history, reading))
        history = dataclasses.replace(history, problems=(*history.problems, *notes))
        options = dataclasses.replace(options, sheet=sheet.tags(history.clock))
    return without_excluded(history, options.exclude, reading), options, reading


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


def _still_ignored(earlier: Spec, sheet: Mapping[str, Tag]) -> tuple[str, ...]:
    """A new sheet takes the place of the earlier one, and also outranks the earlier --ignore."""
    by_earlier_sheet = [name for name, tag in earlier.training.tags.items() if tag.role == "ignore"]
    with_a_role = [name for name, tag in sheet.items() if tag.role]
    return tuple(name for name in earlier.columns.ignore if not find_name(name, [*by_earlier_sheet, *with_a_role]))


def _with_columns_of(options: TrainOptions, reading: ReadOptions) -> ReadOptions:
    """A sheet may list every column of an export, and `ignore` the time or the unit as being no sensor."""
    reading = dataclasses.replace(reading, label_columns=options.label_columns, ranged_columns=options.ranged_columns)
    needed = [name for name in (reading.time, reading.unit, reading.failure) if name]
    ignored = [name for name, tag in options.sheet.items() if tag.role == "ignore"]
    ignored = [name for name in ignored if not find_name(name, needed) and not is_only_time_name(name)]
    if not ignored:
        return reading
    # The reader does not check remembered names. They are checked here, where an error can name the row.
    ignore = tuple(dict.fromkeys((*reading.ignore, *ignored)))
    return dataclasses.replace(reading, ignore=ignore, remembered=reading.remembered | {"ignore"})


def _worded_columns(history: History, reading: ReadOptions) -> list[str]:
    return [name for name in history.left_out if not find_name(name, reading.ignore)]


def _worded_conditions(sheet: Mapping[str, Tag], history: History, reading: ReadOptions) -> list[str]:
    """A condition that holds words, such as a grade, explains the others as a regime does."""
    conditions = [name for name, tag in sheet.items() if tag.role == "condition"]
    return [name for name in _worded_columns(history, reading) if find_name(name, conditions)]


def _all_columns(history: History) -> list[str]:
    others = [name for name in (history.time_column, history.failure_column, history.unit_column) if name]
    return [*history.columns, *history.left_out, *others]


def _check_names(sheet: TagSheet, history: History, reading: ReadOptions) -> list[str]:
    """Refuse a tag that the history lacks, unless training has no need of it. Gives sentences on those."""
    columns = _all_columns(history)
    rows_by_column: dict[str, str] = {}
    absent = []
    for name, row in sheet.rows.items():
        column = find_name(name, columns)
        if column is None:
            absent.append(name)
        elif rows_by_column.setdefault(column, name) != name:
            raise InputError(f"{row.place}, column 'tag': an earlier row names {column!r} too. Keep one of the rows.")
    unlisted = [column for column in columns if column not in rows_by_column]
    for name in absent:
        _refuse_unless_spare(name, sheet, unlisted, columns)
    notes = []
    if limited := [name for name in absent if sheet.rows[name].tag.has_limits]:
        notes.append(f"Warning: the history lacks {listed(limited)}. Only their fixed limits are watched.")
    watched = {name_key(name) for name, row in sheet.rows.items() if row.tag.role == "watch"}
    if worded := [name for name in _worded_columns(history, reading) if name_key(name) in watched]:
        notes.append(f"Warning: {listed(worded)} cannot be watched, having no numbers. Export them as 0 and 1.")
    return notes


def _refuse_unless_spare(name: str, sheet: TagSheet, unlisted: Collection[str], columns: list[str]) -> None:
    row = sheet.rows[name]
    is_spare = row.tag.role == "ignore" or row.tag.has_limits
    if is_spare and not nearest_name(name, unlisted, _MISSPELT):
        return
    meant = nearest_name(name, unlisted) or nearest_name(name, columns)
    remedy = f"Did you mean {meant!r}?" if meant else f"Its columns are {listed(columns, 12)}."
    raise InputError(f"{row.place}, column 'tag': the history has no {name[:60]!r}. {remedy}")
