"""Each finding's messages as one line, for `explain`, the backtest and the report."""

from collections.abc import Iterable, Sequence

import msgspec

from foreshock_agent.messages.finding import SEVERITY_RANK, Cause, ClosingReason, Finding, FindingSensor, Severity
from foreshock_agent.messages.values import Time
from foreshock_agent.messages.wording import reading_text
from foreshock_trainer.data.dataset.answers import seconds

MOST_LISTED = 20  # in a terminal or a report: `alarms --findings` prints them all


class FindingSummary(msgspec.Struct, frozen=True):
    """From `severity` to `advice`, it is as it stood when it last asked for attention at its highest severity."""

    asset: str
    part: str | None
    severity: Severity
    cause: Cause
    sensors: tuple[FindingSensor, ...]
    advice: str | None
    since: Time
    opened: Time
    closed: Time | None
    reason: ClosingReason | None
    told: int  # the times that it was opened or escalated as an alert or a danger


def summarise_findings(messages: Iterable[Finding], start: float) -> list[FindingSummary]:
    """Those that were open at `start`, or opened later. `told` counts from then."""
    by_finding: dict[str, list[Finding]] = {}
    for message in messages:
        by_finding.setdefault(message.finding_id, []).append(message)
    summaries = [_summary(own, start) for own in by_finding.values()]
    return [each for each in summaries if each.closed is None or seconds(each.closed) >= start]


def _summary(messages: Sequence[Finding], start: float) -> FindingSummary:
    first, last = messages[0], messages[-1]
    asking = [each for each in messages if each.state in ("opened", "escalated")] or [first]
    worst = max(reversed(asking), key=lambda each: SEVERITY_RANK[each.severity])
    return FindingSummary(
        asset=worst.asset,
        part=worst.part,
        severity=worst.severity,
        cause=worst.cause,
        sensors=worst.sensors,
        advice=worst.advice,
        since=last.since,
        opened=first.time,
        closed=last.time if last.state == "closed" else None,
        reason=last.reason,
        told=sum(each.is_told and seconds(each.time) >= start for each in messages),
    )


def findings_sentence(findings: Sequence[FindingSummary], most: int = MOST_LISTED) -> str:
    if not findings:
        return "There were no findings."
    severities = [each.severity for each in findings]
    counts = ", ".join(f"{severities.count(severity):,} {severity}" for severity in reversed(SEVERITY_RANK))
    told = sum(each.told for each in findings)
    sentence = f"Findings: {counts}. The operator would have been told {told:,} time(s)."
    return sentence if len(findings) <= most else f"{sentence} The {most} most severe and latest are listed."


def findings_table(
    findings: Sequence[FindingSummary], most: int = MOST_LISTED, advice: bool = False
) -> list[list[str]]:
    """Empty if there are none. The machine is named where there are several."""
    ranked = sorted(range(len(findings)), key=lambda index: (SEVERITY_RANK[findings[index].severity], index))
    has_units = len({each.asset for each in findings}) > 1
    heading = ["Unit", "Part", "Severity", "Cause", "Since", "Opened", "Closed", "Reading", "What to check"]
    rows = [heading, *(_cells(findings[index]) for index in sorted(ranked[-most:]))]
    shown = slice(0 if has_units else 1, None if advice else -1)
    return [row[shown] for row in rows] if findings else []


def _cells(finding: FindingSummary) -> list[str]:
    closed = "open" if finding.closed is None else f"{_brief(finding.closed)} ({finding.reason})"
    reading = reading_text(finding.sensors[0]) if finding.sensors else "-"
    if len(finding.sensors) > 1:
        reading += f" (and {len(finding.sensors) - 1} more)"
    what = [finding.asset, finding.part or "-", finding.severity, finding.cause]
    return [*what, _brief(finding.since), _brief(finding.opened), closed, reading, finding.advice or "-"]


def _brief(time: Time) -> str:
    """A date to the minute."""
    return time[:16].replace("T", " ") if isinstance(time, str) else str(time)
