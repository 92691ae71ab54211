"""The main loop's part in pulls and deployments: a bundle is prepared on another thread, and swapped between rows."""

import logging
import secrets
import shutil
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle import load_bundle
from foreshock_agent.messages.deployment import Deployment
from foreshock_agent.mqtt.connection import in_background
from foreshock_agent.runtime.asset import Asset
from foreshock_agent.runtime.config import Config
from foreshock_agent.runtime.durable import DurableFleet
from foreshock_agent.runtime.fleet import Fleet
from foreshock_agent.site.choice import Choice, describe_bundle, with_choices, with_present_settings
from foreshock_agent.site.ledger import IN_SETTINGS, bundle_folder, delete_unkept, write_ledger
from foreshock_agent.site.orders import Job
from foreshock_agent.site.server import SiteServer
from foreshock_agent.site.trial import check_fit, choice_after, try_bundle, wall_time

log = logging.getLogger(__name__)

PROBLEM_KEY = "reload of deployed "  # `foreshock-agent reload` fails for the problems whose keys start with "reload"
RELAYED_SECONDS = 2.0  # a problem of the site's thread is repeated several times within this


class _Prepared(NamedTuple):
    choice: Choice
    fleet: Fleet
    warning: str


class Deployer:
    """`on_adopted` is called once another fleet runs. With pulls and deployments both off, no server is started."""

    def __init__(self, config: Config, durable: DurableFleet, client_id: str, on_adopted: Callable[[], None]) -> None:
        self._config, self._durable, self._on_adopted = config, durable, on_adopted
        self._problems = durable.problems
        self._choices: dict[str, Choice] = {}
        self._server: SiteServer | None = None
        if config.share_recordings or config.deploy_keys:
            self._server = SiteServer(config, f"{client_id}-site")
        self._preparing: tuple[Job, Future[_Prepared]] | None = None
        self._answer: Callable[[], None] | None = None  # it waits for one step, in which the new `state` goes out

    @property
    def is_busy(self) -> bool:
        """Whether a fleet is being prepared from the one that runs, so that a reload must wait."""
        return self._preparing is not None

    def start(self, services: ExitStack) -> None:
        if self._server:
            services.enter_context(self._server)

    def follow(self, choices: dict[str, Choice]) -> None:
        """The fleet that runs was made from these choices, at the start or by a reload."""
        self._problems.clear(PROBLEM_KEY)
        for name, choice in choices.items():
            asset = self._durable.fleet.assets.get(name)
            if choice.problem:
                self._problems.set(PROBLEM_KEY + name, f"Asset {name!r}: {choice.problem}")
            if asset and name not in self._durable.fleet.refused:
                if choice.is_superseded:
                    choices[name] = self._end_deployment(asset, choice)
                _show_origin(asset, choices[name])
        self._choices = choices
        if self._server:
            self._server.choices = choices

    def step(self, is_reloading: bool, is_connected: bool) -> None:
        if (server := self._server) is None:
            return
        if self._answer:
            self._answer()
            self._answer = None
        if not server.is_flushed.is_set():
            self._durable.fleet.flush_recordings()
            server.is_flushed.set()
        if is_connected:  # else the main connection's problem says it all
            for problem in server.problems.current()[:1]:
                self._problems.note("site", f"Pulls and deployments may fail: {problem}", RELAYED_SECONDS)
        if self._preparing and self._preparing[1].done():
            (job, prepared), self._preparing = self._preparing, None
            self._finish(job, prepared)
        if server.desk.complete and not (self._preparing or is_reloading):
            self._begin(server.desk.complete.popleft())

    def _begin(self, job: Job) -> None:
        if job.order.asset not in self._choices:
            job.refuse("The asset has been taken out of the agent's settings.")
            return
        asset = self._durable.fleet.assets.get(job.order.asset)
        has_data = asset is not None and asset.monitor.rows > 0 and asset.monitor.health(time.time()) != "no_data"
        self._preparing = job, in_background(lambda: self._prepare(job, asset, has_data))

    def _prepare(self, job: Job, asset: Asset | None, has_data: bool) -> _Prepared:
        name = job.order.asset
        choice = choice_after(job, self._choices[name])
        assert choice.settings.bundle, "neither a deployment nor a rollback leaves an asset without one"
        bundle = load_bundle(choice.settings.bundle)
        # A rollback is the way out of a wrong bundle, whose sensors say nothing of the machine.
        warning = check_fit(bundle, asset, has_data) if asset and job.order.action == "deploy" else ""
        try_bundle(bundle)
        fleet = self._durable.prepare(with_choices(self._config, self._choices | {name: choice}), only=name)
        if name in fleet.refused:
            raise InputError(fleet.refused[name])
        return _Prepared(choice, fleet, warning)

    def _finish(self, job: Job, prepared: Future[_Prepared]) -> None:
        name = job.order.asset
        folder = self._choices[name].folder
        stored = bundle_folder(folder, job.order.sequence)
        try:
            self._swap(job, *prepared.result())
        except InputError as error:
            # The folder's name would mean nothing to whoever sent the files.
            job.refuse(str(error).replace(f"{stored}/", ""))
        except OSError as error:
            job.refuse(f"{folder} cannot be written: {error.strerror}. Free some disk space.")
        except Exception as error:  # no bundle may end the agent
            log.error("Asset %r: a bundle failed its trial:", name, exc_info=error)
            job.refuse(f"It failed its trial with {error!r}.")
        if self._choices[name].running.sequence != job.order.sequence:
            shutil.rmtree(stored, ignore_errors=True)

    def _swap(self, job: Job, choice: Choice, fleet: Fleet, warning: str) -> None:
        name, action = job.order.asset, job.order.action
        model, replaced = _model_of(fleet.assets[name]), _model_of(self._durable.fleet.assets.get(name))
        if choice.ledger.kept == self._choices[name].ledger.kept:
            job.finish(model, "It was running this bundle already.")
            return
        deployment = Deployment(
            id=job.order.id, action=action, time=wall_time(), by=job.by, model=model, replaced=replaced
        )
        choice = replace(choice, ledger=choice.ledger.with_logged(deployment))
        # After a kill, rows that the old bundle has scored must not be replayed through the new one.
        self._durable.checkpoint()
        write_ledger(choice.folder, choice.ledger)
        self._choices[name] = choice
        self._durable.adopt(fleet)
        self._problems.remove(PROBLEM_KEY + name)
        _show_origin(fleet.assets[name], choice)
        self._on_adopted()
        delete_unkept(choice.folder, choice.ledger)
        log.info("Asset %r: %s by %r. It runs model %s in place of %s.", name, action, job.by, model, replaced)
        self._answer = partial(job.finish, model, warning)

    def _end_deployment(self, asset: Asset, choice: Choice) -> Choice:
        """Write down that the settings have taken over, or changing them back would revive the deployed bundle."""
        ledger = choice.ledger
        replaced = ledger.log[-1].model if ledger.log else None
        entry = Deployment(
            id=secrets.token_hex(8), action="settings", time=wall_time(), model=_model_of(asset), replaced=replaced
        )
        ledger = with_present_settings(ledger, choice.configured).with_bundle(IN_SETTINGS).with_logged(entry)
        log.info("Asset %r: the bundle in its settings has changed, and ends the deployed one.", asset.name)
        try:
            write_ledger(choice.folder, ledger)
        except OSError as error:
            self._problems.set(PROBLEM_KEY + asset.name, f"{choice.folder} cannot be written: {error.strerror}.")
        return replace(choice, ledger=ledger, is_superseded=False)


def _show_origin(asset: Asset, choice: Choice) -> None:
    if asset.bundle and asset.bundle_info is None:
        asset.bundle_info = describe_bundle(asset.bundle, choice.running)
    asset.deployments = choice.ledger.log


def _model_of(asset: Asset | None) -> str | None:
    return asset.bundle.model_id if asset and asset.bundle else None
