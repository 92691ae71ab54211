"""The file that a command's --out names."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO

from foreshock_agent.basics.errors import InputError


def check_not_read(out: Path, read: Iterable[Path | None]) -> None:
    if any(path and path.resolve() == out.resolve() for path in read):
        raise InputError(f"{out}: --out would overwrite a file that is being read. Give another name.")


def write_whole(out: Path, write: Callable[[BinaryIO], object]) -> None:
    """An earlier file is replaced only by a whole new one. A device or a pipe is written in place."""
    try:
        if out.exists() and not out.is_file():
            with out.open("wb") as file:
                write(file)
        else:
            _replace(out.resolve(), write)
    except OSError as error:
        raise InputError(f"{out}: cannot write it: {error.strerror}. Give --out another place.") from None


def _replace(out: Path, write: Callable[[BinaryIO], object]) -> None:
    out.parent.mkdir(parents=True, exist_ok=True)
    unfinished = out.with_name(f".{out.name}.{os.getpid()}")
    try:
        with unfinished.open("wb") as file:
            write(file)
        unfinished.replace(out)
    finally:
        unfinished.unlink(missing_ok=True)
