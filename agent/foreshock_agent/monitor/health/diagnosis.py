"""An asset's trouble as sentences: what cannot be seen, why, and what helps.

A sentence holds no running count, so that it stays the same while its trouble lasts.
"""

from collections.abc import Iterable, Mapping, Sequence

from foreshock_agent.basics.times import Clock, format_duration, format_time
from foreshock_agent.messages.asset import Fault
from foreshock_agent.monitor.align.aligner import Aligner
from foreshock_agent.monitor.align.losses import Incident, Trouble
from foreshock_agent.monitor.align.rules import Rules

MAX_NAMES = 6  # in one sentence
BRIDGED_SAMPLES = 3  # so few misplaced samples of a sensor leave no gap, as its last value is held

_FAULTS: dict[Fault, str] = {
    "silent": "nothing usable arrives. Check the gateway and the input's `topic` and `tags`, or set its `hold` if it "
    "sends only changes",
    "stuck": "the value no longer moves. Check the instrument, or raise `stuck_rows` in the bundle",
    "bad": "the readings have bad quality or are invalid. Check the instrument",
}


def silence_problem(newest_time: float, clock: Clock) -> str:
    return (
        f"Nothing is watched: no row has come since {format_time(newest_time, clock)}. Check the gateway and the "
        "input's `topic`, or raise `silence` if such pauses are usual."
    )


def fault_problems(faults: Mapping[str, Fault]) -> list[str]:
    found = []
    for kind, why in _FAULTS.items():
        names = [name for name, fault in faults.items() if fault == kind]
        if names:
            found.append(f"Not watching {listed(names)}: {why}.")
    return found


def delivery_problems(aligner: Aligner, columns: Sequence[str], clock: Clock, now: float | None) -> list[str]:
    found = _offset_problems(aligner, columns) if aligner.clocks.has_offsets else []
    if now is None:
        now = aligner.present.advanced_at
    for trouble in list(aligner.losses.incidents):
        incident = aligner.losses.recent(trouble, now)
        if incident and not _is_bridged(trouble, incident):
            found.append(_describe(trouble, incident, aligner.rules, columns, clock))
    return found


def _is_bridged(trouble: Trouble, incident: Incident) -> bool:
    return trouble in ("late", "ahead") and incident.count <= BRIDGED_SAMPLES * len(incident.columns)


def _offset_problems(aligner: Aligner, columns: Sequence[str]) -> list[str]:
    clocks: dict[float, list[str]] = {}
    for offset, numbers in aligner.clocks.columns_by_offset().items():
        clocks[offset] = [columns[number] for number in numbers]
    others = listed(clocks.pop(0.0, [])) or "the rows"
    return [
        f"The clock of {listed(names)} is {abs(offset):.12g} s {'ahead of' if offset > 0 else 'behind'} that of "
        f"{others}. The offset is corrected. Synchronise the gateways' clocks, or if it is a delay on the way, set "
        "`correct_clocks: false`."
        for offset, names in clocks.items()
    ]


def _describe(trouble: Trouble, incident: Incident, rules: Rules, columns: Sequence[str], clock: Clock) -> str:
    names = listed(columns[column] for column in sorted(incident.columns))
    if trouble == "misdated":
        return f"Samples of {names} were skipped, as their timestamps are far off. Check the gateway's clock."
    if trouble == "ahead":
        return (
            f"Samples of {names} are stamped in the future, and are scored only when the others reach that time. "
            "Synchronise the gateways' clocks: only a steady offset is corrected, and only with `correct_clocks`."
        )
    if trouble == "invalid":
        return (
            f"Readings of {names} were skipped, as they are codes for no reading, such as -9999, or outside the valid "
            "range. Check the instrument, or if they are real, set the sensor's `valid` range in the bundle."
        )
    if trouble == "surplus":
        return (
            f"Samples of {names} come faster than the rows, every {format_duration(rules.grid.step, clock)}, and only "
            "the first in each is used. A newly trained bundle averages them; to record them, shorten `record.step`."
        )
    if trouble == "backlog":
        return "A backlog came out of order. Scoring waited across the gap, so an alarm may have come late."
    first = format_time(incident.first, clock)
    if trouble == "gap":
        return (
            f"There is a gap in scoring: {incident.count:,} rows from {first} to {format_time(incident.last, clock)} "
            "did not come in time, and a change within it may go unseen. If the gateway sends a backlog later, have "
            "it send the oldest first, or raise `grace`."
        )
    bound = rules.max_lag_seconds
    remedy = (
        f"They lag by more than the {format_duration(bound, 'utc')} that rows may wait: raise `max_lag`"
        if incident.worst_lag > bound
        else "Rows now wait for a source that lags; raise `grace` to wait longer for a backlog"
    )
    return f"Samples of {names} came too late to be scored, which leaves a gap from {first}. {remedy}."


def listed(names: Iterable[str]) -> str:
    quoted = [repr(name) for name in names]
    more = len(quoted) - MAX_NAMES
    return ", ".join(quoted[:MAX_NAMES]) + (f" and {more} more" if more > 0 else "")
