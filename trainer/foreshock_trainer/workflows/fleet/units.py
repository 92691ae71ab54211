"""One unit's training, as a job that needs no file and no other unit."""

import dataclasses
import hashlib
import importlib.metadata
import tempfile
import threading
from pathlib import Path

import numpy as np

from foreshock_agent.bundle import load_bundle, write_bundle
from foreshock_agent.bundle.folder import MODEL_FILE, SPEC_FILE
from foreshock_trainer.data.dataset.splits import keep_rows
from foreshock_trainer.data.history import History, ReadOptions, find_name
from foreshock_trainer.data.history.table import REMEMBERED
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.workflows.train.pipeline import CONFIG_FILE, save, train

CHECKSUM_FILE = "trained-on.sha256"

# Seeds and thread limits belong to the process, and a Dask worker may run several jobs in threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclasses.dataclass(frozen=True)
class UnitJob:
    history: History
    options: TrainOptions
    reading: ReadOptions

    @property
    def unit(self) -> str:
        return self.history.unit_names[0]

    def checksum(self) -> str:
        """Of all that decides the bundle: the unit's rows, the flags and the release."""
        flags = [getattr(self.reading, name) for name in sorted(REMEMBERED)]
        facts = (importlib.metadata.version("foreshock"), self.options, flags, self.history.columns)
        digest = hashlib.sha256(repr(facts).encode())
        for part in vars(self.history).values():
            if isinstance(part, np.ndarray):
                digest.update(np.ascontiguousarray(part).data)
        return digest.hexdigest()


def unit_job(history: History, unit: str, options: TrainOptions, reading: ReadOptions) -> UnitJob:
    """With the unit's rows, and without the sensors that only other units have."""
    is_own = np.array([name == unit for name in history.unit_names])
    own = keep_rows(history, np.repeat(is_own, np.diff(history.unit_starts)))
    present = np.count_nonzero(~np.isnan(own.values), axis=0) > 0
    if present.any() and not present.all():
        columns = tuple(name for name, has_values in zip(own.columns, present, strict=True) if has_values)
        absent = [name for name in own.columns if name not in columns]
        sheet = {name: tag for name, tag in options.sheet.items() if not find_name(name, absent)}
        options = dataclasses.replace(options, sheet=sheet)
        own = dataclasses.replace(own, values=np.ascontiguousarray(own.values[:, present]), columns=columns)
    return UnitJob(own, options, reading)


def train_unit(job: UnitJob) -> dict[str, bytes]:
    """The bundle's files, as a worker may share no disk with the command."""
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "bundle"
        save(train(job.history, job.options, job.reading), folder)
        return {file.name: file.read_bytes() for file in folder.iterdir() if file.name != CONFIG_FILE}


def write_unit(folder: Path, files: dict[str, bytes], checksum: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for name in files.keys() & {SPEC_FILE, MODEL_FILE}:
            (Path(scratch) / name).write_bytes(files[name])
        spec = load_bundle(scratch).spec
    extras = {name: content.decode() for name, content in files.items() if name not in (SPEC_FILE, MODEL_FILE)}
    write_bundle(folder, spec, files.get(MODEL_FILE), extras | {CHECKSUM_FILE: checksum})
