"""Replacing a bundle's files where they lie, so that nothing else in its folder is moved: it may hold an agent's state.

Each file is first written as a draft. Renaming the spec's draft is the one step at which the new bundle takes over.
"""

import shutil
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

from foreshock_agent.basics.disk import write_to_disk

SPEC_FILE, MODEL_FILE = "spec.yaml", "rul.onnx"
REPLACED_FOLDER = "replaced"
_DRAFT_SUFFIX = ".unfinished"


def draft_of(file: Path) -> Path:
    return file.with_name(file.name + _DRAFT_SUFFIX)


def is_half_renamed(folder: Path) -> bool:
    """Whether a writer was killed after its spec took over, so that the drafts which remain are the bundle's files."""
    return not draft_of(folder / SPEC_FILE).exists() and bool(_drafts_in(folder))


def write_drafts(folder: Path, files: Mapping[str, bytes]) -> None:
    """The spec's comes first: while it is there, the other drafts count for nothing."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in sorted(files, key=lambda name: name != SPEC_FILE):
        write_to_disk(draft_of(folder / name), files[name])


def keep_replaced(folder: Path, names: Collection[str]) -> None:
    """Copy these files of the present bundle to `replaced/001`, or to the next free number."""
    if not (folder / SPEC_FILE).exists():
        return
    shelf = folder / REPLACED_FOLDER
    shelf.mkdir(exist_ok=True)
    numbers = [int(entry.name) for entry in shelf.iterdir() if entry.name.isdecimal()]
    copy = shelf / f"{max(numbers, default=0) + 1:03}"
    draft = draft_of(copy)
    shutil.rmtree(draft, ignore_errors=True)
    try:
        draft.mkdir()
        for name in names:
            if (folder / name).is_file():
                write_to_disk(draft / name, (folder / name).read_bytes())
        draft.rename(copy)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def take_over(folder: Path) -> None:
    draft_of(folder / SPEC_FILE).replace(folder / SPEC_FILE)


def settle(folder: Path) -> None:
    """Leave no draft. They are put in place if their spec has taken over, and deleted if it has not."""
    if is_half_renamed(folder):
        for draft in _drafts_in(folder):
            draft.replace(draft.with_suffix(""))
        return
    spec_draft = draft_of(folder / SPEC_FILE)
    for draft in sorted(_drafts_in(folder), key=lambda draft: draft == spec_draft):
        with suppress(FileNotFoundError):
            draft.unlink()


def _drafts_in(folder: Path) -> list[Path]:
    return [entry for entry in folder.glob(f"*{_DRAFT_SUFFIX}") if entry.is_file()]
