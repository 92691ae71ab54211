"""What each notification says. The title and the first line each stand alone, since an SMS may show only one."""

import uuid
from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple
from urllib.parse import urlencode

from foreshock_console.messages import DANGER, clock_of
from foreshock_console.records import Case, Notification, Outage
from foreshock_console.sentences import amount, ending, sentence
from foreshock_console.site import Asset
from foreshock_console.views.weekly import Week
from foreshock_console.wording import counted, duration, time_left

MOST_LINES = 30  # of a summary

Occasion = Literal["opened", "escalated", "repeated"]
_OCCASIONS = {"opened": "", "escalated": ", escalated", "repeated": ", still not acknowledged"}
_KIND_NOUNS = {"danger": "danger", "watch": "watch failure", "alert": "alert", "weekly": "report", "test": "test"}


class Message(NamedTuple):
    kind: str
    title: str
    body: str
    items: list[dict[str, object]]


def of_case(asset: Asset, case: Case, occasion: Occasion, now: float) -> Notification:
    latest, state = case.latest, asset.state
    rank = latest.rank if occasion == "repeated" else max(latest.rank, case.untold_rank)
    kind: Literal["alert", "danger"] = "danger" if rank == DANGER else "alert"
    subject = ", ".join(each for each in (asset.name, latest.part, latest.first_tag) if each)
    machine = f"{asset.name} ({state.description})" if state.description else asset.name
    lines = [f"{machine}: {sentence(latest)}"]
    if case.is_open:
        lines += _outlook(asset, case)
    else:
        lines.append(f"It is already over. {ending(case)}.")
    return Notification(
        id=uuid.uuid4().hex,
        kind=kind,
        title=f"{kind.capitalize()}{_OCCASIONS[occasion]}: {subject} {amount(latest)}",
        body="\n".join(lines),
        page=f"finding?{urlencode({'name': asset.name, 'id': case.id})}",
        made_at=now,
        areas=[state.area] if state.area else [],
        fields={
            "occasion": occasion,
            "asset": asset.name,
            "area": state.area,
            "criticality": state.criticality,
            "finding_id": case.id,
            "part": latest.part,
            "tag": latest.first_tag,
            "cause": latest.cause,
            "time": latest.time,
        },
    )


def of_outage(outage: Outage, now: float) -> Notification:
    is_asset = outage.kind == "asset"
    return Notification(
        id=uuid.uuid4().hex,
        kind="watch",
        title=f"Watch lost: {outage.title}",
        body=f"{outage.title} {outage.why}".strip(),
        page=f"asset?{urlencode({'name': outage.name})}" if is_asset else "",
        made_at=now,
        areas=None if outage.kind == "broker" else outage.areas,
        fields={outage.kind: outage.name} if outage.name else {},
    )


def of_week(week: Week, now: float) -> Notification:
    page = f"report?until={week.end:.0f}"
    return Notification(uuid.uuid4().hex, "weekly", "Foreshock's weekly report", "\n".join(week.lines), page, now)


def of_test(by: str | None, now: float) -> Notification:
    body = f"{by or 'Someone'} sent this test from the console. Nothing is wrong."
    return Notification(uuid.uuid4().hex, "test", "A test from Foreshock", body, "notifications", now)


def message(notifications: Sequence[Notification], address: str) -> Message:
    """One notification as it is, or several as a summary with the worst first."""
    worst_first = sorted(notifications, key=lambda each: list(_KIND_NOUNS).index(each.kind))
    items = [_item(each, address) for each in worst_first]
    first = worst_first[0]
    if len(worst_first) == 1:
        return Message(first.kind, _one_line(first.title), f"{first.body}\n{address}{first.page}", items)
    counts = Counter(each.kind for each in worst_first)
    title = "Foreshock: " + ", ".join(counted(count, _KIND_NOUNS[kind]) for kind, count in counts.items())
    lines = [_one_line(each.title) for each in worst_first[:MOST_LINES]]
    if len(worst_first) > MOST_LINES:
        lines.append(f"And {len(worst_first) - MOST_LINES:,} more.")
    return Message(first.kind, title, "\n".join([*lines, address]), items)


def _outlook(asset: Asset, case: Case) -> list[str]:
    latest, lines = case.latest, []
    if latest.advice:
        lines.append(latest.advice)
    if latest.since is not None and asset.now is not None and asset.now > case.since:
        lines.append(f"It began {duration(asset.now - case.since, clock_of(latest.time))} ago.")
    if rul := asset.rul_of(case):
        lines.append("Time left: {}, likely {}.".format(*time_left(rul)))
    return lines


def _item(notification: Notification, address: str) -> dict[str, object]:
    link = address + notification.page
    return {
        "id": notification.id,
        "kind": notification.kind,
        **notification.fields,
        "text": notification.body,
        "link": link,
    }


def _one_line(text: str) -> str:
    return " ".join(text.split())
