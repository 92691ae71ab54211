"""Files and folders to sheets. A file's first bytes, not its name, say what it is."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from foreshock_agent.basics.errors import InputError
from foreshock_trainer.data.history.files.delimited import read_delimited
from foreshock_trainer.data.history.files.frames import read_parquet
from foreshock_trainer.data.history.files.sheet import Sheet
from foreshock_trainer.data.history.files.workbook import read_workbook
from foreshock_trainer.data.history.table import ReadOptions, Remarks

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".lvm", ".gz", ".parquet", ".pq", ".xlsx", ".xlsm", ".xls")
_COMMAND_LOG = "commands.jsonl"  # belongs to a recording


def list_files(paths: Sequence[Path], remarks: Remarks) -> list[Path]:
    files: list[Path] = []
    for path in paths:
        with _file_errors(path):
            found = _tables_in(path, remarks) if path.is_dir() else [path]
        if not found:
            raise InputError(f"{path}: the folder holds no CSV, TSV, Parquet or Excel file.")
        files += found
    return list(dict.fromkeys(files))


def read_sheets(path: Path, options: ReadOptions, remarks: Remarks) -> Iterator[Sheet]:
    with _file_errors(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a regular file. Save the table to a file and give that.")
        with path.open("rb") as file:
            start = file.read(4)
    if start == b"PAR1":
        yield read_parquet(path)
    elif start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        yield from read_workbook(path, options, remarks)
    else:
        yield read_delimited(path, options, remarks)


def _tables_in(folder: Path, remarks: Remarks) -> list[Path]:
    """The folder's own tables or, if it has none, those of the folders in it."""
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$")))
    tables = [entry for entry in entries if entry.is_file() and entry.suffix.lower() in _SUFFIXES]
    read = set(tables) or {entry for entry in entries if entry.is_dir() and not entry.is_symlink()}
    others = [entry for entry in entries if entry not in read and entry.name != _COMMAND_LOG]
    if others:
        remarks.count("Other files and folders, not read", len(others), str(others[0]))
    return tables or [table for inner in sorted(read) for table in _tables_in(inner, remarks)]


@contextmanager
def _file_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None
