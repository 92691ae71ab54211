"""What a file says above its table: settings, a key to the names, or a recording's first line."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.storage.recorder import FORMAT, MARKER
from foreshock_trainer.data.history.limits import NoRowsError
from foreshock_trainer.data.history.names import squeezed

Rows = Sequence[Sequence[str]]

_SETTING = re.compile(r"[#*;\s]*([^:=]*?)\s*(?:[:=]\s*(.*))?", re.DOTALL)
_LONGEST_SETTING = 300
_SETTING_CELLS = 12  # a setting's name stands early in its row, even in a table of settings


@dataclass(frozen=True)
class Preamble:
    """`rows` stand above the names. `notes` holds what stands between each column's name and its data."""

    rows: Rows = ()
    notes: dict[str, str] = field(default_factory=dict)

    def settings(self, pattern: str) -> Iterator[tuple[str, str]]:
        """Each setting whose squeezed name fits, nearest the table first, with each text that may be its value.

        A value follows its name in the same cell, in the next cell or two, or in the row below.
        """
        for row, below in reversed(list(zip(self.rows, [*self.rows[1:], ()], strict=False))):
            for column, cell in enumerate(row[:_SETTING_CELLS]):
                name, inline = setting_in(cell)
                if name and re.fullmatch(pattern, squeezed(name)):
                    after = list(dict.fromkeys(filter(None, [inline, *row[column + 1 : column + 3]])))
                    values = [" ".join(after[:2]), *after[:1], *below[column : column + 1]]
                    yield from ((name, value) for value in dict.fromkeys(values) if value)

    def first_values(self) -> dict[str, str]:
        """The text that follows the name at the start of each row, by that name squeezed."""
        pairs = ((*setting_in(row[0]), *row[1:2]) for row in self.rows if row)
        return {squeezed(name): next(filter(None, values), "") for name, *values in pairs}


def setting_in(cell: str) -> tuple[str, str]:
    """'# Start: 06:00' gives Start and 06:00."""
    match = _SETTING.fullmatch(" ".join(cell[:_LONGEST_SETTING].split()))
    return (match[1], match[2] or "") if match else ("", "")


class _Version(msgspec.Struct):
    format: int


class _Declaration(msgspec.Struct):
    failure: str | None = None


def is_recording(text: str) -> bool:
    return text.startswith(MARKER + " {")


def recorded_failure(source: str, text: str) -> str | None:
    line, ended, _ = text.removeprefix(MARKER).partition("\n")
    if not ended:
        raise NoRowsError(f"{source}: the recording was cut short before its first row.")
    try:
        version = msgspec.json.decode(line, type=_Version).format
        if version > FORMAT:
            raise InputError(
                f"{source}: the recording has format {version}, newer than the format {FORMAT} "
                "that this Foreshock reads. Upgrade the trainer."
            )
        return msgspec.json.decode(line, type=_Declaration).failure
    except msgspec.DecodeError as error:
        raise InputError(
            f"{source}, row 1: the recording's first line is damaged ({error}). Delete that line and give --failure."
        ) from None
