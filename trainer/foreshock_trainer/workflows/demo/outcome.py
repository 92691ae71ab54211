"""The demo's alarms, set beside what really happened."""

from collections.abc import Sequence
from datetime import datetime

from foreshock_agent.basics.times import format_time, parse_duration
from foreshock_agent.monitor import Event
from foreshock_trainer.workflows.demo.machines import LINE_DAYS, LINE_LIVE_DAYS, LINE_OPTIONS, SEED, WEAR_ONSET, Machine
from foreshock_trainer.workflows.demo.pump import BEARING_WEAR, DAY_SECONDS, WEAR_A_DAY
from foreshock_trainer.workflows.demo.simulation import ROWS_A_DAY, line_faults, row_time


def line_outcome(events: Sequence[Event]) -> list[list[str]]:
    """A row for each raise, and for each failure that none preceded."""
    faults = line_faults(LINE_DAYS + LINE_LIVE_DAYS, SEED)
    failures = {row_time(fault.row): fault.kind for fault in faults if fault.row >= LINE_DAYS * ROWS_A_DAY}
    cleared = {event.alarm_id: _seconds(event) for event in events if event.state == "cleared"}
    horizon, rows, warned = parse_duration(LINE_OPTIONS.horizon or "", "utc", "horizon"), {}, set()
    for event in (event for event in events if event.state == "raised"):
        raised = _seconds(event)
        until = max(raised + horizon, cleared.get(event.alarm_id, raised))
        failure = next((time for time in failures if raised < time <= until), None)
        warned.add(failure)
        followed = f"failure {(failure - raised) / 60:.0f} min later ({failures[failure]})" if failure else "no failure"
        rows[raised] = [event.reason, ", ".join(sensor.name for sensor in event.sensors[:2]), _rul(event), followed]
    rows |= {time: ["-", "-", "-", f"failure, not warned of ({failures[time]})"] for time in failures.keys() - warned}
    heading = ["Time", "Alarm", "Sensors", "RUL, min", "What followed (simulated cause)"]
    return [heading, *([str(format_time(time, "utc")), *rows[time]] for time in sorted(rows))]


def pump_outcome(pump: Machine, events: Sequence[Event]) -> str:
    sensor = BEARING_WEAR.sensor
    before, after = (rows.values[:, rows.columns.index(sensor)] for rows in (pump.past, pump.unseen))
    beyond = pump.unseen.times[(after > before.max()) & (pump.unseen.times >= WEAR_ONSET)]
    lines = [
        f"From {format_time(WEAR_ONSET, 'utc')} its bearing wears, and runs {WEAR_A_DAY:g} degree hotter each day.",
        f"In health, load and weather had moved {sensor} between {before.min():.0f} and {before.max():.0f}. "
        f"A limit at the top of that is {f'passed {_into_wear(beyond[0])}' if len(beyond) else 'never passed'}.",
    ]
    for event in (event for event in events if event.state == "raised"):
        when = _into_wear(_seconds(event)) if _seconds(event) >= WEAR_ONSET else "before the wear (a false alarm)"
        lines.append(f"Alarm {when}: {event.reason} in {event.sensors[0].name}.")
    if events and events[-1].state != "cleared":
        leader = events[-1].sensors[0]
        lines.append(
            f"It still stands {_into_wear(_seconds(events[-1]))}: {leader.name} reads {leader.value:.1f}, "
            f"where {leader.expected:.1f} is expected for that load and weather."
        )
    else:
        lines.append("No alarm stands at the end.")
    return "\n".join(lines)


def _into_wear(time: float) -> str:
    return f"after {(time - WEAR_ONSET) / DAY_SECONDS:.1f} days of wear"


def _seconds(event: Event) -> float:
    return datetime.fromisoformat(str(event.time)).timestamp()


def _rul(event: Event) -> str:
    rul = event.rul
    return f"{rul.median / 60:.0f} ({rul.low / 60:.0f} to {rul.high / 60:.0f})" if rul else "-"
