"""The first screen: which findings need me, and how are the machines?"""

import functools
import math
import re
from collections import Counter
from typing import Any

from foreshock_console.conditions import WORST_FIRST, Condition, Level, condition, health, watch
from foreshock_console.messages import seconds
from foreshock_console.records import Case
from foreshock_console.site import Asset, Site
from foreshock_console.views.filters import Filter
from foreshock_console.views.notices import Json, notices
from foreshock_console.views.work_list import case_row, criticality_order, urgency
from foreshock_console.wording import duration, figure, time_left


def overview(site: Site, wanted: Filter, limit: int) -> Json:
    """Each list has at most `limit` rows. The counts are the whole site's, so that no filter makes it look calm."""
    counts: Counter[Level] = Counter()
    machines: list[tuple[Condition, Asset]] = []
    cases: list[tuple[Asset, Case]] = []
    needy = 0
    for asset in site.assets.values():
        judged = condition(site, asset)
        found = levels(asset, judged)
        counts.update(found)
        needy += judged.level in ("alarm", "blind", "caution")
        if wanted.admits_asset(asset, found):
            machines.append((judged, asset))
        for case in asset.cases.values():
            if not case.is_summary and wanted.admits_case(asset, found, case):
                cases.append((asset, case))
    machines.sort(key=lambda each: _urgency(*each))
    findings = sorted((each for each in cases if each[1].is_open), key=lambda each: urgency(*each))
    ended = sorted((each for each in cases if each[1].ended_unseen), key=lambda each: -each[1].end)
    return {
        "notices": notices(site),
        "counts": counts,
        "needy": needy,
        "found": len(machines),
        "assets": [summary(site, asset, judged) for judged, asset in machines[:limit]],
        "findings_found": len(findings),
        "findings": [case_row(site, *each) for each in findings[:limit]],
        "ended_found": len(ended),
        "ended": [case_row(site, *each) for each in ended[:limit]],
        "areas": sorted({asset.state.area for asset in site.assets.values() if asset.state.area}, key=_natural),
        "prefix": site.prefix,
    }


def levels(asset: Asset, judged: Condition) -> tuple[Level, ...]:
    """A machine can be in alarm and unwatched at once, and then it counts as both."""
    if judged.level == "alarm" and health(asset).level == "blind":
        return "alarm", "blind"
    if judged.level == "blind" and any(case.is_standing for case in asset.cases.values()):
        return "alarm", "blind"
    return (judged.level,)


def summary(site: Site, asset: Asset, judged: Condition) -> Json:
    state, seeing = asset.state, watch(site, asset)
    row: Json = {"name": asset.name, **judged._asdict()}
    words = {"description": state.description, "area": state.area, "criticality": state.criticality}
    row |= {field: text for field, text in words.items() if text}
    if judged.level == "alarm" and seeing.level != "normal":
        row |= {"health": seeing.label, "health_level": seeing.level}
    if state.shelved_until is not None:
        row |= {"shelved_until": seconds(state.shelved_until), "clock": state.clock}
    if seeing.level == "blind":  # its last numbers would pass for present ones
        return row
    if state.wmd is not None and state.threshold and state.threshold > 0:
        row["score"] = [figure(each, state.threshold) for each in (state.wmd, state.threshold)]
        row["ratio"] = round(min(state.wmd / state.threshold, 1e6), 2)
    if state.alarm and state.rul:
        row["left"] = time_left(state.rul)
    alarm, now = asset.cases.get(state.alarm_id or ""), asset.now
    if alarm and alarm.steps[0].message.state == "opened" and now is not None and now > alarm.start:
        row["standing"] = f"for {duration(now - alarm.start, state.clock)}"
    return row


def _urgency(judged: Condition, asset: Asset) -> tuple[Any, ...]:
    """Alarms go by severity, criticality and time left. A live score would shuffle rows under the pointer."""
    if judged.level not in ("alarm", "blind"):
        return WORST_FIRST.index(judged.level), _natural(asset.name)
    rank = max((case.latest.rank for case in asset.cases.values() if case.is_standing), default=0)
    left = asset.state.rul.median if asset.state.rul else math.inf
    return WORST_FIRST.index(judged.level), -rank, criticality_order(asset), left, _natural(asset.name)


@functools.lru_cache(maxsize=2**16)
def _natural(name: str) -> str:
    """So that pump2 comes before pump10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold())
