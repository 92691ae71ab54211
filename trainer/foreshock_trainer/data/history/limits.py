"""How small and how large a history may be. Each limit is checked before the memory is spent."""

from foreshock_agent.basics.errors import InputError

MAX_COLUMNS = 5_000
MAX_ROWS = 50_000_000
MAX_CELLS = 250_000_000
MAX_GRID_STEPS = 100_000_000
MAX_LINE_CHARACTERS = 1 << 20
MAX_TEXT_BYTES = 4 << 30
MAX_WORKBOOK_BYTES = 512 << 20
MAX_WORKBOOK_CELLS = 20_000_000

# Sensor data packs up to some 50-fold. A small file may pack as well as it likes.
MAX_PACKING_RATIO = 200
_HARMLESS_BYTES = 32 << 20

SMALLER = "Export a shorter period, fewer tags or a longer interval."


class NoTableError(InputError):
    """A file or worksheet that holds no history. In a folder or a workbook, it is passed over and reported."""


class NoRowsError(NoTableError):
    """An export of a period with no data."""


def check_table_size(source: str, rows: int, columns: int, max_cells: int = MAX_CELLS) -> None:
    for count, limit, what in (
        (columns, MAX_COLUMNS, "columns"),
        (rows, MAX_ROWS, "rows"),
        (rows * columns, max_cells, f"cells ({rows:,} rows of {columns:,})"),
    ):
        if count > limit:
            raise InputError(f"{source}: {count:,} {what} is past the limit of {limit:,}. {SMALLER}")


def check_cells(source: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{source}: the files hold more than the limit of {MAX_CELLS:,} cells. {SMALLER}")


def check_bytes(source: str, stored: int, unpacked: int, limit: int) -> None:
    if unpacked > limit:
        raise InputError(f"{source}: the content is past the limit of {limit >> 20:,} MiB a file. {SMALLER}")
    if unpacked > max(_HARMLESS_BYTES, MAX_PACKING_RATIO * stored):
        raise InputError(
            f"{source}: it unpacks to over {MAX_PACKING_RATIO} times its size, which is the limit. "
            "If it really is a history, give it as plain CSV."
        )
