"""The round of a site: for each asset, pull, retrain, and deploy the result if it is no worse.

SITE/recordings/NAME    what has been pulled
SITE/bundles/NAME       the bundle, which `retrain` replaces
SITE/histories/NAME     optional: the history that it was first trained on
SITE/exclude/NAME.csv   optional: periods that were not healthy
SITE/logs/NAME.txt      what the last retraining printed
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle import load_bundle
from foreshock_agent.bundle.replacing import REPLACED_FOLDER, SPEC_FILE
from foreshock_trainer.data.progress import log
from foreshock_trainer.workflows.site.deploy import Signer, deploy
from foreshock_trainer.workflows.site.link import Link, NoAnswerError
from foreshock_trainer.workflows.site.pull import Pulled, folder_name, pull

RETRAIN_SECONDS = 6 * 3600  # for one asset, so that a stuck one cannot hold up the others for ever


@dataclass
class Visit:
    """What was done for one asset."""

    asset: str
    pulled: Pulled | None = None
    model: str | None = None  # what it runs afterwards
    outcome: str = "pulled"  # or `deployed`, `unchanged`, `skipped` or `failed`
    remark: str = ""

    def fail(self, error: InputError) -> None:
        self.outcome, self.remark = "failed", " ".join(str(error).split())


def pull_all(link: Link, assets: Iterable[str], recordings: Path) -> list[Visit]:
    """One asset's trouble stops no other. An agent that does not answer is waited for once."""
    visits = []
    silent_agents: dict[str, InputError] = {}
    for asset in assets:
        visit, agent = Visit(asset), link.survey.agent_of(asset)
        visits.append(visit)
        if asset in link.survey.assets:
            visit.model = link.survey.assets[asset].model
        if link.survey.keeps_recordings_private(asset):
            visit.outcome, visit.remark = "skipped", f"Agent {agent!r} lacks `share_recordings: true`."
        elif agent in silent_agents:
            visit.fail(silent_agents[agent])
        else:
            try:
                visit.pulled = pull(link, asset, recordings / folder_name(asset))
            except InputError as error:
                visit.fail(error)
                if agent and isinstance(error, NoAnswerError):
                    silent_agents[agent] = InputError(f"Agent {agent!r} does not answer.")
    return visits


def retrain_and_deploy(visit: Visit, site: Path, connect: Callable[[], Link], sign: Signer) -> None:
    """For an asset that has been pulled. Training takes long, so the broker is connected to afresh after it."""
    bundle = site / "bundles" / folder_name(visit.asset)
    if visit.model is None:
        visit.outcome, visit.remark = "skipped", f"It runs no bundle. Train its first into {bundle}, and deploy it."
        return
    try:
        if not (visit.pulled and visit.pulled.on_agent):
            raise InputError("It records nothing. Set `record: true` for it in its agent's settings.")
        refusal = _retrain(site, bundle, _running_bundle(bundle, visit.model))
        if refusal:
            visit.outcome, visit.remark = "unchanged", refusal
            return
        with connect() as link:
            if (now := link.survey.assets.get(visit.asset)) and now.model != visit.model:
                visit.model = now.model
                raise InputError("Someone changed its bundle during the retraining, so the result was not deployed.")
            done = deploy(link, visit.asset, bundle, sign)
        visit.outcome, visit.remark = "deployed", f"In place of {visit.model}. {done.text}".strip()
        visit.model = done.model
    except InputError as error:
        visit.fail(error)


def _running_bundle(bundle: Path, model: str) -> Path:
    """The new bundle must be no worse than the one that runs. After a rollback, that is one of the replaced."""
    for folder in _newest_first(bundle):
        with suppress(InputError):
            if load_bundle(folder).model_id == model:
                return folder
    raise InputError(f"The bundle that it runs is not in {bundle}. Copy it there.")


def _newest_first(bundle: Path) -> Iterator[Path]:
    yield bundle
    yield from sorted((bundle / REPLACED_FOLDER).glob("*"), reverse=True)


def _retrain(site: Path, bundle: Path, running: Path) -> str:
    """Why the new bundle was refused, or nothing if it is now in `bundle`.

    It runs in a process of its own, so that one asset's lack of memory ends only its own retraining.
    """
    name = bundle.name
    histories = [folder for folder in (site / "histories" / name, site / "recordings" / name) if folder.exists()]
    arguments: list[str | Path] = ["retrain", running, *histories, "--out", bundle]
    if (excluded := site / "exclude" / f"{name}.csv").exists():
        arguments += ["--exclude", excluded]
    log_file, spec = site / "logs" / f"{name}.txt", bundle / SPEC_FILE
    log.info("Retraining %s ...", bundle)
    try:
        written_before = spec.stat().st_mtime_ns
        exit_code = _run_foreshock(arguments, log_file)
        is_kept = spec.stat().st_mtime_ns != written_before
        lines = log_file.read_text("utf-8", "replace").splitlines()
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}.") from None
    except subprocess.TimeoutExpired:
        raise InputError(f"Its retraining was stopped after {RETRAIN_SECONDS // 3600} hours. See {log_file}.") from None
    if exit_code:
        cause = _line_starting("Error:", lines) or f"Its retraining ended with code {exit_code}."
        raise InputError(f"{cause.removeprefix('Error: ')} See {log_file}.")
    return "" if is_kept else _line_starting("Refused", lines) or f"No new bundle was written. See {log_file}."


def _run_foreshock(arguments: list[str | Path], log_file: Path) -> int:
    log_file.parent.mkdir(exist_ok=True)
    command = [sys.executable, "-m", "foreshock_trainer", *map(str, arguments)]
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"}
    with log_file.open("wb") as output:
        done = subprocess.run(command, stdout=output, stderr=output, env=environment, timeout=RETRAIN_SECONDS)
    return done.returncode


def _line_starting(word: str, lines: list[str]) -> str:
    return next((line for line in reversed(lines) if line.startswith(word)), "")
