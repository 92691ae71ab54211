"""The first line of an agent's recording, which gives its format and its failure column."""

import msgspec

from foreshock_agent.errors import InputError
from foreshock_agent.storage.recorder import FORMAT, MARKER
from foreshock_trainer.history.files.sheet import NoRowsError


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
