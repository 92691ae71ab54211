"""One asset's deployed bundles, in `bundles/NAME` of the state folder.

Each bundle has a folder, named by its sequence number. `ledger.json` says which of them runs, and replacing that file
is the one step at which a deployment takes effect. A folder that the ledger does not name counts for nothing.
"""

import shutil
from collections.abc import Mapping
from pathlib import Path

import msgspec
from msgspec.structs import replace

from foreshock_agent.basics.disk import sync_to_disk, write_to_disk
from foreshock_agent.basics.errors import InputError
from foreshock_agent.messages.deployment import Deployment

FORMAT = 1
LEDGER_FILE = "ledger.json"
KEPT_BUNDLES = 5  # the one that runs, and four to go back to
LOGGED_DEPLOYMENTS = 5  # they are in each `state` message


class Kept(msgspec.Struct, frozen=True, omit_defaults=True):
    """A bundle that runs, or that a rollback can return to."""

    sequence: int
    digest: str = ""  # of its files
    trained: str | None = None
    deployed: str | None = None
    by: str | None = None


IN_SETTINGS = Kept(sequence=0)  # stands for the bundle that the settings name


class Fingerprint(msgspec.Struct, frozen=True):
    """Of the settings' bundle. It counts as changed only if both differ.

    So neither an edited comment, nor a release that works out model ids in another way, ends a deployed bundle.
    """

    spec_sha256: str
    model: str


class Ledger(msgspec.Struct, frozen=True):
    format: int = FORMAT
    sequence: int = 0  # of the last order that was carried out
    settings: Fingerprint | None = None  # at that time
    kept: tuple[Kept, ...] = ()  # the last one runs
    log: tuple[Deployment, ...] = ()

    @property
    def current(self) -> Kept:
        return self.kept[-1] if self.kept else IN_SETTINGS

    def with_bundle(self, bundle: Kept) -> "Ledger":
        earlier = [kept for kept in self.kept if kept != bundle]
        return replace(self, kept=(*earlier, bundle)[-KEPT_BUNDLES:])

    def with_logged(self, deployment: Deployment) -> "Ledger":
        return replace(self, log=(*self.log, deployment)[-LOGGED_DEPLOYMENTS:])


class _Versioned(msgspec.Struct):
    format: int


def read_ledger(folder: Path) -> Ledger:
    file = folder / LEDGER_FILE
    try:
        text = file.read_bytes()
        if (version := msgspec.json.decode(text, type=_Versioned).format) > FORMAT:
            raise InputError(f"{file}: format {version} is newer than this release reads ({FORMAT}).")
        return msgspec.json.decode(text, type=Ledger)
    except (FileNotFoundError, NotADirectoryError):
        return Ledger()
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}.") from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{file}: is damaged: {error}.") from None


def write_ledger(folder: Path, ledger: Ledger) -> None:
    draft = folder / f"{LEDGER_FILE}.new"
    write_to_disk(draft, msgspec.json.format(msgspec.json.encode(ledger)) + b"\n")
    draft.replace(folder / LEDGER_FILE)
    sync_to_disk(folder)


def bundle_folder(folder: Path, sequence: int) -> Path:
    return folder / f"{sequence:06}"


def store_bundle(folder: Path, sequence: int, files: Mapping[str, bytes]) -> None:
    """All of it is on the disk before a ledger can name it."""
    target = bundle_folder(folder, sequence)
    shutil.rmtree(target, ignore_errors=True)  # what a kill left of an earlier attempt
    target.mkdir(parents=True)
    for name, content in files.items():
        write_to_disk(target / name, content)
    for changed in (target, folder, folder.parent, folder.parent.parent):
        sync_to_disk(changed)


def delete_unkept(folder: Path, ledger: Ledger) -> None:
    wanted = {bundle_folder(folder, kept.sequence) for kept in ledger.kept}
    for entry in folder.glob("[0-9]*"):
        if entry not in wanted:
            shutil.rmtree(entry, ignore_errors=True)
