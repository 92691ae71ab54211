"""Bringing an asset's recording up to date in a folder on the workstation.

A file grows under a hidden name, which the history reader skips, and takes its own once its SHA-256 is the agent's.
So the folder is a sound history at every moment, and the next pull goes on from where one was cut.
"""

import hashlib
import itertools
import re
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import click

from foreshock_agent.basics.errors import InputError
from foreshock_agent.site.protocol import ANSWERS_FILE, File, ListFiles, Listing, Message, Read, is_recording_file
from foreshock_trainer.data.progress import log
from foreshock_trainer.workflows.site.link import Link

SET_ASIDE_FOLDER = "set-aside"
_AGENTS_ANSWERS = f".{ANSWERS_FILE}.agent"  # an exact copy. The agent drops old answers, and the workstation keeps all
_LISTINGS = 3  # a file that is rewritten while it is pulled is listed afresh

_NOT_ON_WINDOWS = re.compile(r'[\\:*?"<>|%]|\.$|^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$)).', re.IGNORECASE)


@dataclass
class Pulled:
    files: int = 0  # that are new or have grown
    bytes: int = 0
    on_agent: int = 0  # files

    def __str__(self) -> str:
        if not self.on_agent:
            return "nothing recorded"
        return f"{_size(self.bytes)} in {self.files} file(s)" if self.files else "nothing new"


def folder_name(asset: str) -> str:
    """The asset's own name. On Windows, what a folder's name cannot hold is percent-encoded."""
    if sys.platform == "win32":
        return _NOT_ON_WINDOWS.sub(lambda match: f"%{ord(match[0]):02X}", asset)
    return asset


def pull(link: Link, asset: str, folder: Path) -> Pulled:
    """Files that the agent has since deleted stay."""
    link.survey.check_shares_recordings(asset)
    try:
        return _pull(link, asset, folder)
    except OSError as error:
        raise InputError(f"{error.filename or folder}: cannot be written: {error.strerror}.") from None


def _pull(link: Link, asset: str, folder: Path) -> Pulled:
    pulled = Pulled()
    for _ in range(_LISTINGS):
        files = list(_listed_files(link, asset))
        pulled.on_agent = len(files)
        due = [file for file in files if not _matches(_copy_of(folder, file), file)]
        failed = []
        with _progress_bar(asset, sum(_bytes_missing(folder, file) for file in due)) as advance:
            for file in due:
                transfer = _Transfer(link, asset, file, _copy_of(folder, file), advance)
                if transfer.complete():
                    pulled.files += 1
                else:
                    failed.append(file.name)
                pulled.bytes += transfer.bytes
        _merge_answers(folder)
        if not failed:
            return pulled
    raise InputError(f"{failed[0]} of {asset!r} never arrived as the agent listed it. Run this again.")


def _listed_files(link: Link, asset: str) -> Iterator[File]:
    after = ""
    while True:
        page, _ = link.ask_for_recording(asset, partial(_list_request, after))
        if not isinstance(page, Listing):
            raise InputError(f"The agent of {asset!r} did not answer with a list of files.")
        for file in page.files:
            if not is_recording_file(file.name) or file.name <= after:
                raise InputError(f"The agent of {asset!r} listed {file.name[:80]!r}, which does not belong there.")
            after = file.name
            if file.size:
                yield file
        if page.is_last or not page.files:
            return


def _list_request(after: str, most_bytes: int) -> tuple[Message, bytes]:
    return ListFiles(after, most_bytes), b""


class _Transfer:
    """Of one file, to its `copy`."""

    def __init__(self, link: Link, asset: str, file: File, copy: Path, advance: Callable[[int], None]) -> None:
        self.bytes = 0
        self._link, self._asset, self._file, self._copy, self._advance = link, asset, file, copy, advance
        self._part = _part_of(copy)

    def complete(self) -> bool:
        """Whether the copy is now the agent's file. It is taken to have only grown, until its checksum says not."""
        self._copy.parent.mkdir(parents=True, exist_ok=True)
        if self._copy.exists() and not self._part.exists():
            shutil.copyfile(self._copy, self._part)
        had_start = self._part.exists()
        is_sound = self._fetch_rest()
        if had_start and not is_sound:
            is_sound = self._fetch_rest()
        if is_sound:
            self._set_aside_if_different()
            self._part.replace(self._copy)
        return is_sound

    def _fetch_rest(self) -> bool:
        """If the result is not sound, it is deleted."""
        with self._part.open("ab") as part:
            while part.tell() < self._file.size:
                _, piece = self._link.ask_for_recording(self._asset, partial(self._read_request, part.tell()))
                if not piece:
                    break
                part.write(piece)
                part.flush()
                self.bytes += len(piece)
                self._advance(len(piece))
        is_sound = _matches(self._part, self._file)
        if not is_sound:
            self._part.unlink()
        return is_sound

    def _read_request(self, offset: int, most_bytes: int) -> tuple[Message, bytes]:
        return Read(self._file.name, offset, min(most_bytes, self._file.size - offset)), b""

    def _set_aside_if_different(self) -> None:
        """It was edited here, or the agent has lost rows that only this copy still holds."""
        if self._file.name == ANSWERS_FILE or not self._copy.exists():
            return
        earlier = self._copy.read_bytes()
        with self._part.open("rb") as part:
            if part.read(len(earlier)) == earlier:
                return
        aside = self._copy.parent / SET_ASIDE_FOLDER
        aside.mkdir(exist_ok=True)
        places = (aside / f"{self._copy.name}.{number}" for number in itertools.count(1))
        place = self._copy.rename(next(place for place in places if not place.exists()))
        log.info("Warning: %s differed from the agent's file. Yours is now %s.", self._copy, place)


def _merge_answers(folder: Path) -> None:
    agents, own = folder / _AGENTS_ANSWERS, folder / ANSWERS_FILE
    if not agents.exists():
        return
    before = own.read_bytes() if own.exists() else b""
    encoding = "utf-16" if before[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    own_lines = before.decode(encoding, errors="replace").encode().splitlines()
    whole_lines = [line for line in own_lines if line.rstrip().endswith(b"}")]
    lines = dict.fromkeys([*whole_lines, *agents.read_bytes().splitlines()])
    merged = b"".join(line + b"\n" for line in lines)
    if merged != before:
        draft = _part_of(own)
        draft.write_bytes(merged)
        draft.replace(own)


def _copy_of(folder: Path, file: File) -> Path:
    return folder / (_AGENTS_ANSWERS if file.name == ANSWERS_FILE else file.name)


def _part_of(copy: Path) -> Path:
    return copy.with_name(f".{copy.name.lstrip('.')}.part")


def _matches(path: Path, file: File) -> bool:
    if not path.exists() or path.stat().st_size != file.size:
        return False
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest() == file.sha256


def _bytes_missing(folder: Path, file: File) -> int:
    copy = _copy_of(folder, file)
    held = max((path.stat().st_size for path in (copy, _part_of(copy)) if path.exists()), default=0)
    return file.size - held if held < file.size else file.size


@contextmanager
def _progress_bar(asset: str, total_bytes: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and one line elsewhere. It gives the function that moves it on."""
    if not (total_bytes and sys.stderr.isatty()):
        if total_bytes:
            log.info("Pulling %s of %r ...", _size(total_bytes), asset)
        yield lambda _: None
        return
    with click.progressbar(length=total_bytes, label=f"{asset} ({_size(total_bytes)})", file=sys.stderr) as bar:
        yield bar.update


def _size(count: int) -> str:
    return f"{count / 1e6:,.1f} MB" if count >= 1e5 else f"{count / 1e3:.1f} kB"
