"""What the page's buttons do."""

import uuid
from collections.abc import Callable

from msgspec.structs import replace

from foreshock_console.messages import Command
from foreshock_console.records import Case
from foreshock_console.site import Asset, Site

Send = Callable[[str, Command], None]


class RefusedError(Exception):
    """Its text is for the operator."""


def why_no_commands(site: Site, asset: Asset) -> str | None:
    """A command must not wait at the broker, to be obeyed when the machine is no longer as its sender saw it."""
    name = site.agent_of(asset)
    agent = site.agents.known.get(name or "")
    if site.broker_problem:
        return "Commands need the broker."
    if not asset.heard or site.agents.is_away(name):
        return "Commands need the machine's agent, which is not running."
    if site.rival_agents(asset):
        return "Commands would reach two machines. Give each a name of its own."
    if agent and agent.status.commands is False:
        return f"Commands are off. To turn them on, add commands: true to agent {name}'s settings and restart it."
    return None


def answer(site: Site, asset: Asset, command: Command, send: Send) -> None:
    """Send it to the agent, or keep it in the console if it needs none. Raises RefusedError."""
    case = site.cases.get(asset, command.finding_id or command.alarm_id)
    if command.action in ("note", "work_order", "acknowledge"):
        if case is None:
            raise RefusedError("The console knows no such finding.")
        if command.action == "acknowledge":
            _acknowledge(site, asset, case, command, send)
        elif command.note or (command.action == "work_order" and case.work_order):
            site.answers.record(asset, command)
        return
    if reason := why_no_commands(site, asset):
        raise RefusedError(reason)
    if earlier := site.answers.same_as(asset, command):
        if command.note != earlier.command.note:
            _keep_note(site, asset, command)
        raise RefusedError(
            f"{earlier.command.by or 'Someone'} has already given this answer, so it was not sent again."
        )
    site.answers.take_command(asset, command)
    send(asset.name, command)


def _acknowledge(site: Site, asset: Asset, case: Case, command: Command, send: Send) -> None:
    """It counts at once, so that a danger stops repeating even while its agent is away. The agent is told if it can."""
    if case.acknowledged_by is not None:
        _keep_note(site, asset, command)
        raise RefusedError(f"{case.acknowledged_by or 'Someone'} has already acknowledged it.")
    site.answers.record(asset, command)
    if case.is_open and not case.is_alarm and why_no_commands(site, asset) is None:
        send(asset.name, command)


def _keep_note(site: Site, asset: Asset, command: Command) -> None:
    if command.note:
        site.answers.record(asset, replace(command, id=uuid.uuid4().hex, action="note"))
