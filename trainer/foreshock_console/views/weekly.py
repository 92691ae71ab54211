"""The weekly report: what was found, what was left lying, and what was not watched."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from foreshock_console.messages import ALERT
from foreshock_console.records import Action, Case, Outage
from foreshock_console.site import Site
from foreshock_console.wording import counted, duration

WEEK_SECONDS = 7 * 86400.0
MOST_TAGS = 10


@dataclass
class Unwatched:
    """All the outages of one subject."""

    title: str
    why: str
    times: int = 0
    seconds: float = 0.0
    goes_on: bool = False


@dataclass
class Week:
    start: float
    end: float
    new: list[Case]
    worse: list[Case]
    closed: list[Case]
    stale: list[Case]  # open all week, and nobody did anything about it
    open_count: int
    unwatched: list[Unwatched]
    noisiest: list[tuple[tuple[str, str], int]]  # an asset and a tag, and how often it asked for attention
    useful: int
    labelled: int

    @property
    def lines(self) -> list[str]:
        """The report in a few sentences."""
        counts = f"{len(self.new)} new, {len(self.worse)} worse, {len(self.closed)} closed, {len(self.stale)} stale"
        lines = [f"Findings: {counts}. Open at the end of the week: {self.open_count}."]
        if self.unwatched:
            longest = self.unwatched[0]
            losses = counted(sum(each.times for each in self.unwatched), "time")
            lines.append(f"Watch was lost {losses}. The longest, at {duration(longest.seconds)}: {longest.title}")
        else:
            lines.append("No loss of watch was seen.")
        if self.noisiest:
            (asset, tag), times = self.noisiest[0]
            lines.append(f"The noisiest tag was {tag} on {asset}, told {counted(times, 'time')}.")
        if self.labelled:
            share = self.useful / self.labelled
            lines.append(f"{self.useful} of {counted(self.labelled, 'answer')} said useful ({share:.0%}).")
        else:
            lines.append("No finding was marked as useful or false.")
        return lines


def week_until(site: Site, end: float) -> Week:
    """By the console's own clock: a finding belongs to the week in which it was heard."""
    start = end - WEEK_SECONDS
    cases = [case for case in site.store.recent(Case, start) if not case.is_summary and _first_heard(case) <= end]
    cases.sort(key=lambda case: (-case.highest_rank, _first_heard(case)))
    actions = [action for action in site.store.recent(Action, start) if start < action.heard_at <= end]
    done = [action for action in actions if action.is_done]
    tended: set[tuple[str, str]] = set()
    for action in done:
        tended.update((action.asset, case_id) for case_id in action.cases)
    still_open = [case for case in cases if case.closing is None or case.closing.heard_at > end]
    old = [case for case in still_open if _first_heard(case) <= start]
    labels = _last_labels(done)
    return Week(
        start=start,
        end=end,
        new=[case for case in cases if _first_heard(case) > start],
        worse=[case for case in cases if _has_escalated(case, start, end)],
        closed=[case for case in cases if case.closing and start < case.closing.heard_at <= end],
        stale=[case for case in old if (case.asset, case.id) not in tended],
        open_count=len(still_open),
        unwatched=_unwatched(site.store.recent(Outage, start), start, end),
        noisiest=_times_told(cases, start, end).most_common(MOST_TAGS),
        useful=sum(labels),
        labelled=len(labels),
    )


def _first_heard(case: Case) -> float:
    return min(step.heard_at for step in case.steps)


def _has_escalated(case: Case, start: float, end: float) -> bool:
    """The end of a shelve also escalates a finding, which is no worse for that."""
    for before, step in pairwise(case.steps):
        was_unshelved = before.message.shelved_until is not None and step.message.rank <= before.message.rank
        if step.message.state == "escalated" and start < step.heard_at <= end and not was_unshelved:
            return True
    return False


def _last_labels(actions: list[Action]) -> list[bool]:
    labels = {}
    for action in actions:
        command = action.command
        if command.action == "label":
            labels[action.asset, command.finding_id or command.alarm_id] = bool(command.useful)
    return list(labels.values())


def _times_told(cases: list[Case], start: float, end: float) -> Counter[tuple[str, str]]:
    told: Counter[tuple[str, str]] = Counter()
    for case in cases:
        for step in case.steps:
            message = step.message
            asks_attention = message.state in ("opened", "escalated") and message.rank >= ALERT
            if asks_attention and message.first_tag and start < step.heard_at <= end:
                told[case.asset, message.first_tag] += 1
    return told


def _unwatched(outages: list[Outage], start: float, end: float) -> list[Unwatched]:
    subjects: dict[str, Unwatched] = {}
    for outage in outages:
        ended_at = end if outage.ended_at is None else min(outage.ended_at, end)
        length = ended_at - max(outage.began_at, start)
        if length > 0:
            subject = subjects.setdefault(outage.asset, Unwatched(outage.title, outage.why))
            subject.times += 1
            subject.seconds += length
            subject.goes_on |= outage.ended_at is None
    return sorted(subjects.values(), key=lambda each: -each.seconds)
