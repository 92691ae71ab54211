"""Training each unit that is not yet done, then the fleet's configuration and its table of verdicts."""

import csv
import dataclasses
import hashlib
import io
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future
from pathlib import Path
from typing import Literal

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle import load_bundle
from foreshock_agent.bundle.folder import SPEC_FILE, check_replaceable, check_writable
from foreshock_agent.bundle.spec import Spec
from foreshock_agent.cli.starter import StarterAsset, asset_names, fleet_config
from foreshock_trainer.data.extras import missing_library
from foreshock_trainer.data.history import History, ReadOptions, safe_cell, summarise
from foreshock_trainer.data.progress import log, roughly
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.workflows.fleet.cluster import ClusterLostError
from foreshock_trainer.workflows.fleet.units import CHECKSUM_FILE, UnitJob, train_unit, unit_job, write_unit
from foreshock_trainer.workflows.fleet.workers import run_jobs
from foreshock_trainer.workflows.train.pipeline import CONFIG_FILE

VERDICTS_FILE, NEW_CONFIG_FILE = "verdicts.csv", "agent.new.yaml"
_CONFIG_CHECKSUM_FILE = ".agent.yaml.sha256"


@dataclasses.dataclass(frozen=True)
class Outcome:
    """`spec` is that of the bundle now in the unit's folder, which after a failure is an earlier one or none."""

    unit: str
    folder: Path
    status: Literal["trained", "unchanged", "failed"]
    spec: Spec | None
    cause: str = ""

    def row(self) -> list[str]:
        record = self.spec.training if self.spec else None
        facts = [str(record.rows), str(record.failures), record.verdict] if record else ["", "", ""]
        kept = " Its earlier bundle was kept." if self.spec else ""
        summary = record.summary if record and self.status != "failed" else self.cause + kept
        return [self.unit, self.status, *facts, summary]


COLUMNS = ["unit", "status", "rows", "failures", "verdict", "summary"]


def check_fleet_folder(folder: Path) -> None:
    check_writable(folder)
    if (folder / SPEC_FILE).exists() or (folder.exists() and not folder.is_dir()):
        raise InputError(f"{folder}: is a file or a single bundle. Give --out a folder for the fleet.")


def train_fleet(
    history: History, options: TrainOptions, reading: ReadOptions, folder: Path, jobs: int | None, scheduler: str | None
) -> tuple[list[Outcome], Path | None]:
    """Each unit's outcome, and the configuration if there is any bundle. `jobs` units are trained at once."""
    for line in summarise(history):
        log.info("%s", line)
    units = list(dict.fromkeys([*history.unit_names, *history.refused_units]))
    names = asset_names(units, taken=(CONFIG_FILE, NEW_CONFIG_FILE, VERDICTS_FILE, SPEC_FILE))
    folders = {unit: folder / name for unit, name in zip(units, names, strict=True)}
    outcomes = {unit: _failed(unit, folders[unit], cause) for unit, cause in history.refused_units.items()}
    for unit in (unit for unit in units if unit not in outcomes):
        if outcome := _without_training(unit_job(history, unit, options, reading), folders[unit]):
            outcomes[unit] = outcome
    due = [unit for unit in units if unit not in outcomes]
    log.info("Training %s of %s units ...", f"{len(due):,}", f"{len(units):,}")
    waiting: Iterator[UnitJob] = (unit_job(history, unit, options, reading) for unit in due)
    began = time.monotonic()
    try:
        for done, (job, future) in enumerate(run_jobs(train_unit, waiting, jobs, scheduler) if due else (), 1):
            outcomes[job.unit] = outcome = _finished(job, future, folders[job.unit])
            left = (time.monotonic() - began) / done * (len(due) - done)
            ahead = f", about {roughly(left)} left" if done < len(due) else ""
            log.info("%r %s (%s of %s%s).", job.unit, outcome.status, done, len(due), ahead)
    except ClusterLostError as error:
        outcomes |= {unit: _failed(unit, folders[unit], str(error)) for unit in due if unit not in outcomes}
    ordered = [outcomes[unit] for unit in units]
    _write_verdicts(folder, ordered)
    return ordered, _write_config(folder, ordered)


def _without_training(job: UnitJob, folder: Path) -> Outcome | None:
    """The outcome of a unit that is done already, or whose folder cannot be written."""
    try:
        check_replaceable(folder)
    except InputError as error:
        return _failed(job.unit, folder, str(error))
    spec = _spec_in(folder) if _text_of(folder / CHECKSUM_FILE) == job.checksum() else None
    return Outcome(job.unit, folder, "unchanged", spec) if spec else None


def _finished(job: UnitJob, future: Future[dict[str, bytes]], folder: Path) -> Outcome:
    try:
        write_unit(folder, future.result(), job.checksum())
    except InputError as error:
        return _failed(job.unit, folder, str(error))
    except ModuleNotFoundError as error:
        return _failed(job.unit, folder, str(missing_library(error.name)))
    except Exception as error:  # whatever stops one unit, the others go on
        # Dask's error goes by its name, as Dask may not be installed.
        if isinstance(error, BrokenExecutor | CancelledError | MemoryError) or type(error).__name__ == "KilledWorker":
            return _failed(job.unit, folder, "Its worker was lost or ran out of memory. Run again, with fewer --jobs.")
        return _failed(job.unit, folder, f"Training stopped with {type(error).__name__}: {error}")
    return Outcome(job.unit, folder, "trained", _spec_in(folder))


def _failed(unit: str, folder: Path, cause: str) -> Outcome:
    return Outcome(unit, folder, "failed", _spec_in(folder), cause)


def _spec_in(folder: Path) -> Spec | None:
    try:
        return load_bundle(folder).spec
    except InputError:
        return None


def _write_verdicts(folder: Path, outcomes: Sequence[Outcome]) -> None:
    table = io.StringIO()
    csv.writer(table, lineterminator="\n").writerows([COLUMNS, *(map(safe_cell, own.row()) for own in outcomes)])
    _write(folder / VERDICTS_FILE, table.getvalue())


def _write_config(folder: Path, outcomes: Sequence[Outcome]) -> Path | None:
    """A configuration that was edited stays. If the fleet has changed since, the new one is written beside it."""
    assets = [
        StarterAsset(own.folder.name, own.unit, own.folder.name, (*spec.input_columns, spec.failure_column))
        for own in outcomes
        if (spec := own.spec)
    ]
    if not assets:
        return None
    text, file = fleet_config(folder.resolve().name, assets), folder / CONFIG_FILE
    written = _text_of(folder / _CONFIG_CHECKSUM_FILE)
    if file.exists() and _checksum(_text_of(file)) != written:
        if _checksum(text) == written:
            return file
        log.info("Warning: %s was edited, so the configuration for the fleet as it is now went beside it.", file)
        return _write(folder / NEW_CONFIG_FILE, text)
    _write(folder / _CONFIG_CHECKSUM_FILE, _checksum(text))
    return _write(file, text)


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _text_of(file: Path) -> str:
    try:
        return file.read_text("utf-8", "replace")
    except OSError:
        return ""


def _write(file: Path, text: str) -> Path:
    unfinished = file.with_name(f".{file.name}.new")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        unfinished.write_text(text, "utf-8")
        return unfinished.replace(file)
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}.") from None
