"""What the agent would have said of a history."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.tags import Tag, overridden, with_limits
from foreshock_agent.messages.asset import Event
from foreshock_agent.messages.finding import Finding
from foreshock_agent.messages.values import RulEstimate
from foreshock_agent.monitor.findings.limits import watch_limits
from foreshock_agent.monitor.score.answers import obey
from foreshock_agent.monitor.score.scorer import Scorer
from foreshock_agent.storage.command_log import Entry
from foreshock_kernels.records import DOWN
from foreshock_trainer.data.dataset.answers import commands_by_row, seconds
from foreshock_trainer.data.dataset.timeline import Timeline, to_timeline
from foreshock_trainer.data.history import History, find_name
from foreshock_trainer.data.history.names import listed
from foreshock_trainer.data.progress import log
from foreshock_trainer.evaluate.recorded_answers import RecordedAnswers
from foreshock_trainer.scanning.runs import score_units


def default_asset(bundle: Bundle) -> str:
    return bundle.path.resolve().name if bundle.path else "asset"


@dataclass
class Said:
    """Unit by unit, in order of time. Each event comes with its row."""

    events: list[tuple[int, Event]] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def alarm_events(
    bundle: Bundle, history: History, asset: str | None = None, start: float = -math.inf, commands: Sequence[Entry] = ()
) -> list[Event]:
    return [event for _, event in said_of(bundle, history, asset, start, commands).events]


def answered_events(
    bundle: Bundle, timeline: Timeline, asset: str, commands: Sequence[Entry]
) -> list[tuple[int, Event]]:
    return run_monitor(bundle, timeline, asset, commands).events


def said_of(
    bundle: Bundle,
    history: History,
    asset: str | None = None,
    start: float = -math.inf,
    commands: Sequence[Entry] = (),
    sheet: Mapping[str, Tag] | None = None,
) -> Said:
    """Rows before `start` only warm the monitor. `sheet` is the asset's own, as in the agent's setting `tags`."""
    tags = overridden(bundle.spec.tags, sheet or {}, bundle.spec.input_columns)
    timeline = to_timeline(history, bundle.spec, also=with_limits(tags))
    if absent := [name for name in timeline.extra_columns if not find_name(name, history.columns)]:
        log.info("Warning: there are no values for %s, so their fixed limits are not watched.", listed(absent))
    said = run_monitor(bundle, timeline, asset or default_asset(bundle), commands, tags)
    events = [(row, event) for row, event in said.events if timeline.times[row] >= start]
    return Said(events, [finding for finding in said.findings if seconds(finding.time) >= start])


def run_monitor(
    bundle: Bundle, timeline: Timeline, asset: str, commands: Sequence[Entry], tags: Mapping[str, Tag] | None = None
) -> Said:
    """Recorded commands take effect as they did in the agent. Each unit starts afresh, and a named one is an asset."""
    spec, said = bundle.spec, Said()
    columns = (*spec.input_columns, *timeline.extra_columns)
    by_row = commands_by_row(commands, timeline, spec.grid)  # there are none unless there is one unit
    answers = RecordedAnswers(commands)
    for name, unit in zip(timeline.unit_names, timeline.units, strict=True):
        scorer, done = Scorer(bundle, name or asset), unit.start
        watch_limits(scorer.findings, spec.tags if tags is None else tags, columns, len(spec.sensors))
        for last, command in [*by_row, (unit.stop - 1, None)]:
            if last >= done:
                said.events += _scored(scorer, timeline, slice(done, last + 1))
                done = last + 1
            if command and (cleared := obey(scorer, answers.aimed(command, scorer.findings))):
                said.events.append((last, cleared))
        said.findings += scorer.findings.take_messages()
    return said


def _scored(scorer: Scorer, timeline: Timeline, rows: slice) -> list[tuple[int, Event]]:
    slots, times, values = timeline.slots[rows], timeline.times[rows], timeline.rows[rows]
    return [(rows.start + row, event) for row, event in scorer.score_rows(slots, times, values).items()]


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
