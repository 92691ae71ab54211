"""What the agent would have said of a history."""

import math
from collections.abc import Sequence

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle import Bundle
from foreshock_agent.messages.asset import Event
from foreshock_agent.messages.values import RulEstimate
from foreshock_agent.monitor.score.answers import obey
from foreshock_agent.monitor.score.scorer import Scorer
from foreshock_agent.storage.command_log import Entry
from foreshock_kernels.records import DOWN
from foreshock_trainer.data.dataset.answers import commands_by_row
from foreshock_trainer.data.dataset.timeline import Timeline, to_timeline
from foreshock_trainer.data.history import History
from foreshock_trainer.scanning.runs import events_by_row, score_units


def default_asset(bundle: Bundle) -> str:
    return bundle.path.resolve().name if bundle.path else "asset"


def alarm_events(
    bundle: Bundle, history: History, asset: str | None = None, start: float = -math.inf, commands: Sequence[Entry] = ()
) -> list[Event]:
    """Unit by unit, in order of time. Rows before `start` only warm the monitor."""
    timeline = to_timeline(history, bundle.spec)
    events = answered_events(bundle, timeline, asset or default_asset(bundle), commands)
    return [event for row, event in events if timeline.times[row] >= start]


def answered_events(
    bundle: Bundle, timeline: Timeline, asset: str, commands: Sequence[Entry]
) -> list[tuple[int, Event]]:
    """Each event with its row, where recorded commands take effect as they did in the agent."""
    by_row = commands_by_row(commands, timeline, bundle.spec.grid)
    if not by_row:
        return list(events_by_row(bundle, timeline, asset).items())
    scorer, events, done = Scorer(bundle, timeline.unit_names[0] or asset), [], 0
    for last, command in [*by_row, (len(timeline) - 1, None)]:
        if last >= done:
            rows = slice(done, last + 1)
            scored = scorer.score_rows(timeline.slots[rows], timeline.times[rows], timeline.rows[rows])
            events += [(done + row, event) for row, event in scored.items()]
            done = last + 1
        if command and (cleared := obey(scorer, command)):
            events.append((last, cleared))
    return events


def final_estimates(bundle: Bundle, history: History) -> dict[str, RulEstimate]:
    """Each unit's RUL at its last row, alarm or not. A unit that has just failed has none left."""
    estimates = {}
    for scorer, _ in score_units(bundle, to_timeline(history, bundle.spec), default_asset(bundle)):
        estimate = scorer.estimate_rul()
        if estimate is None:
            raise InputError(f"{bundle.path}: it has no RUL model, as its history had too few failures.")
        failed = scorer.memory.state[0]["phase"] == DOWN
        estimates[scorer.asset] = RulEstimate(0.0, 0.0, 0.0, estimate.unit, 1.0) if failed else estimate
    return estimates
