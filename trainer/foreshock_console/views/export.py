"""Findings as CSV, for a spreadsheet."""

import csv
import io
import math

from foreshock_agent.basics.csv_file import safe_cell
from foreshock_agent.messages.values import rounded
from foreshock_console.conditions import condition
from foreshock_console.messages import FindingSensor, State
from foreshock_console.records import Action, Case
from foreshock_console.sentences import distance, sentence
from foreshock_console.site import Asset, Site
from foreshock_console.site.assets import NO_STATE
from foreshock_console.views.filters import Filter
from foreshock_console.views.overview import levels
from foreshock_console.views.work_list import severity, status

COLUMNS = (
    *("asset", "area", "criticality", "finding_id", "part", "severity", "status", "cause", "since", "opened", "closed"),
    *("reason", "tag", "description", "value", "expected", "distance", "units", "text", "advice", "acknowledged_by"),
    *("work_order", "useful", "notes"),
)


def findings_csv(site: Site, wanted: Filter) -> bytes:
    """All that the history holds, open or closed. The byte order mark tells Excel that it is UTF-8."""
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    notes = _notes(site)
    for case in site.store.recent(Case, -math.inf):
        asset = site.assets.get(case.asset) or Asset(case.asset, State(NO_STATE))
        if not case.is_summary and wanted.admits_case(asset, levels(asset, condition(site, asset)), case):
            row = _row(asset, case) | {"notes": "\n".join(notes.get((case.asset, case.id), ()))}
            writer.writerow({column: _as_text(cell) for column, cell in row.items()})
    return text.getvalue().encode("utf-8-sig", errors="replace")


def _row(asset: Asset, case: Case) -> dict[str, object]:
    latest = case.latest
    sensor = latest.sensors[0] if latest.sensors else FindingSensor("")
    size = distance(latest)
    return {
        "asset": asset.name,
        "area": asset.state.area,
        "criticality": asset.state.criticality,
        "finding_id": case.id,
        "part": latest.part,
        "severity": severity(case),
        "status": status(case),
        "cause": latest.cause,
        "since": case.steps[0].message.time if latest.since is None else latest.since,
        "opened": case.steps[0].message.time,
        "closed": case.closing.message.time if case.closing else None,
        "reason": case.ending,
        "tag": sensor.name,
        "description": sensor.description,
        "value": sensor.value,
        "expected": sensor.expected,
        "distance": None if size is None else rounded(size),
        "units": sensor.units,
        "text": sentence(latest),
        "advice": latest.advice,
        "acknowledged_by": case.acknowledged_by,
        "work_order": case.work_order,
        "useful": None if case.useful is None else str(case.useful).lower(),
    }


def _notes(site: Site) -> dict[tuple[str, str], list[str]]:
    notes: dict[tuple[str, str], list[str]] = {}
    for action in site.store.recent(Action, -math.inf):
        command = action.command
        if command.note and command.action != "work_order":
            for case_id in action.cases:
                notes.setdefault((action.asset, case_id), []).append(f"{command.by or 'Someone'}: {command.note}")
    return notes


def _as_text(cell: object) -> object:
    return safe_cell(cell.strip()) if isinstance(cell, str) else cell
