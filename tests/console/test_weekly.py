"""The weekly report and the CSV export."""

import csv
import io
import re

from foreshock_console.outages import OutageLog
from foreshock_console.views.weekly import week_until
from support.screens import press

DAY = 86400


def headings(web):
    return re.findall(r"<h2>([\w ]+?)(?: \((\d+)\)|</h2>)", web.get("/report").text)


def test_a_quiet_week_has_no_empty_sections(agents, web):
    agents.state("pump")
    assert (headings(web), "0 new" in web.get("/report").text) == ([], True)


def test_the_week_has_what_was_new_worse_closed_stale_unwatched_and_noisy(agents, site, web, timer):
    for name in ("stale", "tended", "worse"):
        agents.finding(name)
    timer.now += 8 * DAY
    outages = OutageLog(site)
    press(web, "note", "tended", finding_id="f1", note="Parts ordered")
    agents.finding("worse", "escalated", 10, severity="danger")
    press(web, "acknowledge", "worse", finding_id="f1")
    for number, useful in enumerate((True, False, False)):
        agents.finding("<b>fan", minute=number, finding_id=f"n{number}", tag="vib")
        agents.finding("<b>fan", "closed", number, finding_id=f"n{number}", reason="recovered")
        label = press(web, "label", "<b>fan", finding_id=f"n{number}", useful=useful)
        agents.send("<b>fan", "reply", id=label["id"], ok=True)
    for health in ["no_data"] * 20 + ["ok"]:
        agents.state("mill", health=health)
        outages.update()
        timer.now += 30
    timer.now += 3 * 3600
    outages.update()
    week = week_until(site, timer.now)
    assert [case.asset for case in (*week.worse, *week.stale)] == ["worse", "stale"]
    assert [(each.title, each.seconds) for each in week.unwatched] == [
        ("The console was off.", 3 * 3600 + 30),
        ("mill is not watched: no data.", 600),
    ]
    assert week.lines[2:] == ["The noisiest tag was vib on <b>fan, told 3 times.", "1 of 3 answers said useful (33%)."]
    counts = [("New", "3"), ("Worse", "1"), ("Stale", "1"), ("Closed", "3"), ("Not watched", ""), ("Noisiest tags", "")]
    assert (headings(web), "<b>" in web.get("/report").text) == (counts, False)
    assert len(week_until(site, timer.now - 7 * DAY).new) == 3


def test_in_the_export_text_stays_text_and_numbers_stay_numbers(agents, web):
    agents.finding("=pump", value=55.0, part='@a,"b"\nc', area="Süd")
    agents.finding("fan")
    press(web, "work_order", "=pump", finding_id="f1", note=" +1+1")
    press(web, "note", "=pump", finding_id="f1", by="-Ana", note="Dry")
    (row,) = csv.DictReader(io.StringIO(web.get("/findings.csv?area=Süd").data.decode("utf-8-sig"), newline=""))
    cells = [row[column] for column in ("asset", "part", "work_order", "notes", "distance", "units")]
    assert cells == ["'=pump", '\'@a,"b"\nc', "'+1+1", "'-Ana: Dry", "-5.0", "°C"]
