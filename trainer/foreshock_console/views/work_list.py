"""A case as a row of the work list, and the order of those rows."""

import math
from typing import Any

from foreshock_console.conditions import case_sentence, newer_reading, watch
from foreshock_console.messages import ALERT, DANGER, NOTICE, clock_of, seconds
from foreshock_console.records import Case
from foreshock_console.sentences import amount, ending, headline
from foreshock_console.site import Asset, Site
from foreshock_console.views.notices import Json
from foreshock_console.wording import duration, time_left

SEVERITIES = {NOTICE: "notice", ALERT: "alert", DANGER: "danger"}
_CRITICALITY_ORDER = {"high": 0, "low": 2}


def status(case: Case) -> str:
    if not case.is_open:
        return "ended"
    if case.is_shelved:
        return "shelved"
    return "unacknowledged" if case.acknowledged_by is None else "acknowledged"


def severity(case: Case) -> str:
    """One that has ended goes by its worst."""
    return SEVERITIES[case.latest.rank if case.is_open else case.highest_rank]


def case_row(site: Site, asset: Asset, case: Case) -> Json:
    latest, clock = case.latest, clock_of(case.latest.time)
    row: Json = {
        "id": case.id,
        "asset": asset.name,
        "description": asset.state.description,
        "area": asset.state.area,
        "criticality": asset.state.criticality,
        "is_alarm": case.is_alarm,
        "part": latest.part,
        "severity": severity(case),
        "status": status(case),
        "what": headline(latest),
        "why": case_sentence(asset, case),
        "amount": amount(latest, newer_reading(asset, case)),
        "advice": latest.advice,
        "clock": clock,
        "since": case.since,
        "acknowledged_by": case.acknowledged_by,
        "work_order": case.work_order,
        "useful": case.useful,
    }
    if not case.is_open:
        return row | {"ending": ending(case), "until": case.end}
    seeing = watch(site, asset)
    row["age"] = duration(max(asset.now or -math.inf, seconds(latest.time)) - case.since, clock)
    if latest.shelved_until is not None:
        row["shelved_until"] = seconds(latest.shelved_until)
    if seeing.level == "blind" or asset.state.health == "stopped":
        row["machine"] = {"level": seeing.level, "label": seeing.label}
    elif rul := asset.rul_of(case):
        row["left"] = time_left(rul)
    return row


def urgency(asset: Asset, case: Case) -> tuple[Any, ...]:
    """Alerts and dangers that nobody has come first. A notice asks nothing of anyone, so it never outranks them."""
    rul = asset.rul_of(case)
    needs_someone = case.is_standing and case.acknowledged_by is None
    return (
        not needs_someone,
        case.is_shelved,
        -case.latest.rank,
        case.acknowledged_by is not None,
        criticality_order(asset),
        rul.median if rul else math.inf,
        case.since,
    )


def criticality_order(asset: Asset) -> int:
    return _CRITICALITY_ORDER.get(asset.state.criticality or "", 1)
