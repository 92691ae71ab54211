"""The demo's alarms, set beside the failures that followed them."""

from collections.abc import Sequence
from datetime import datetime

from foreshock_agent.monitor import Event
from foreshock_agent.times import format_time, parse_duration
from foreshock_trainer.demo.line import LIVE_DAYS, OPTIONS, SEED, TRAINING_DAYS
from foreshock_trainer.demo.simulation import ROWS_A_DAY, line_faults, row_time


def outcome_table(events: Sequence[Event]) -> list[list[str]]:
    """A row for each raise, and for each failure that none preceded."""
    faults = line_faults(TRAINING_DAYS + LIVE_DAYS, SEED)
    failures = {row_time(fault.row): fault.kind for fault in faults if fault.row >= TRAINING_DAYS * ROWS_A_DAY}
    cleared = {event.alarm_id: _seconds(event) for event in events if event.state == "cleared"}
    horizon, rows, warned = parse_duration(OPTIONS.horizon or "", "utc", "horizon"), {}, set()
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


def _seconds(event: Event) -> float:
    return datetime.fromisoformat(str(event.time)).timestamp()


def _rul(event: Event) -> str:
    rul = event.rul
    return f"{rul.median / 60:.0f} ({rul.low / 60:.0f} to {rul.high / 60:.0f})" if rul else "-"
