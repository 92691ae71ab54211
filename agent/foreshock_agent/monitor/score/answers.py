"""What a command does to a scorer, between one row and the next. The agent and `foreshock alarms` both come here."""

import math

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import format_time
from foreshock_agent.messages.asset import Event
from foreshock_agent.messages.command import Command
from foreshock_agent.messages.values import Time
from foreshock_agent.monitor.score.scorer import Scorer


def check(scorer: Scorer, command: Command) -> None:
    """Refuse what its sender cannot have meant. A recorded command has passed this, under the bundle of its day."""
    standing = scorer.state.alarm_id
    if command.action == "accept" and command.alarm_id and command.alarm_id != standing:
        raise InputError("That alarm no longer stands, so the levels may not be those that you saw.")
    if command.action == "shelve" and command.alarm_id and standing not in (None, command.alarm_id):
        raise InputError("Another alarm has been raised since that one. Look at it first.")
    if command.action == "accept" and standing and scorer.state.reason == "history":
        raise InputError("This alarm comes from recent failures, not from the sensors' levels. Shelve it instead.")


def obey(scorer: Scorer, command: Command) -> Event | None:
    spec = scorer.bundle.spec
    match command.action:
        case "accept":
            return scorer.accept()
        case "repaired":
            return scorer.repair()
        case "shelve":
            rows = math.ceil(round(command.length(spec.clock) / spec.grid.step, 6))
            return scorer.shelve(int(scorer.memory.state[0]["slot"]) + rows)
        case "unshelve":
            return scorer.shelve(None)
    return None


def shelved_until(scorer: Scorer) -> Time | None:
    """Not known before the first row, from which the time then counts."""
    state, spec = scorer.memory.state[0], scorer.bundle.spec
    if not (state["shelved"] and state["rows"]):
        return None
    return format_time(spec.grid.origin + int(state["shelved_until"]) * spec.grid.step, spec.clock)
