"""The demo, and what can be done with the bundle and the report that it leaves."""

import dataclasses
import json
import re
import shutil

import numpy as np
import pandas
import pytest

from foreshock_trainer import api
from support.commands import foreshock, printed_events, run_foreshock, save
from support.machines import failing, history_of


def opened(browser, file, width=1000):
    """The page, and all that it asked for or complained of."""
    page, noted = browser.new_page(offline=True, viewport={"width": width, "height": 800}), []
    page.on("request", lambda request: noted.append(request.url))
    page.on("console", lambda message: noted.append(message.text))
    page.goto(file.as_uri())
    return page, noted


def test_the_demo_shows_the_agents_alarms_beside_failures_and_points_to_its_report(demo):
    printed, events = (demo / "printed").read_text(), printed_events(demo / "line", demo / "simulated-unseen.csv")
    assert printed.startswith("All data here is simulated")
    assert "Verdict: fit to deploy, as it is better than chance" in printed
    assert f"Report: {demo / 'line' / 'report.html'}" in printed
    shown = re.findall(r"^(\S+Z) +(change|drift|level|spread|history) ", printed, re.MULTILINE)
    assert shown == [(event["time"], event["reason"]) for event in events if event["state"] == "raised"]
    assert len(re.findall(r"failure \d+ min later", printed)) >= 5


def test_the_demo_catches_the_pumps_slow_fault_with_no_failure_on_record(demo):
    printed, history = (demo / "printed").read_text(), pandas.read_csv(demo / "simulated-pump-history.csv")
    events = printed_events(demo / "pump", demo / "simulated-pump-unseen.csv")
    assert (api.load_bundle(demo / "pump").spec.training.failures, "false alarm)" in printed) == (0, False)
    assert float(re.search(r"Alarm after ([\d.]+) days of wear: \w+ in bearing_temp_c", printed)[1]) < 4
    leader = events[-1]["sensors"][0]
    assert f"bearing_temp_c reads {leader['value']:.1f}, where {leader['expected']:.1f} is expected" in printed
    assert leader["value"] < history["bearing_temp_c"].max()


@pytest.mark.parametrize("width", [1000, 380])
def test_the_report_works_offline_with_the_verdict_first(demo, browser, width):
    file = demo / "line" / "report.html"
    page, noted = opened(browser, file, width)
    assert noted == [file.as_uri()]
    assert page.inner_text("body").startswith("Verdict: fit to deploy, as it is better than chance")
    for figure in ("trade_off", "timeline", "sensors", "precursors", "rul"):
        assert page.locator(f"#{figure} svg").bounding_box()["height"] > 100
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_report_leaves_out_the_sections_that_it_has_nothing_for(demo):
    sections = set(re.findall(r'<section id="(\w+)"', (demo / "pump" / "report.html").read_text()))
    assert ("data" in sections, sections & {"trade_off", "precursors", "rul"}) == (True, set())


def test_tag_names_stay_text_in_the_report(browser, tmp_path):
    names = ("a", "<img src=x onerror=console.log(1)>", "c", "d", r"$\oops{ </svg>&$", "f")
    history = save(dataclasses.replace(history_of(*failing(4)), columns=names), tmp_path / "history.csv")
    foreshock("train", history, "--failure", "y", "--method", "paper", "--horizon", "30min", "--out", tmp_path / "b")
    page, noted = opened(browser, tmp_path / "b" / "report.html")
    assert (len(noted), page.locator("img").count()) == (1, 0)
    assert names[1] in page.inner_text("#choices")
    assert names[4] in page.text_content("#sensors")


def test_from_leaves_out_earlier_events_and_changes_no_later_one(demo):
    arguments = (demo / "line", demo / "simulated-unseen.csv")
    later = [event for event in printed_events(*arguments) if event["time"] >= "2025-02-07"]
    assert printed_events(*arguments, "--from", "2025-02-07") == later != []


def test_rul_answers_without_an_alarm(demo):
    heading, row = foreshock("rul", demo / "line", demo / "simulated-unseen.csv", "--until", "2025-02-05T02:00").split()
    median, low, high = map(float, row.split(",")[1:])
    assert heading == "unit,rul,low,high"
    assert 0 < low < median <= high


def test_compare_sees_a_deaf_bundle_and_warns_of_trained_rows(demo, tmp_path):
    deaf = shutil.copytree(demo / "line", tmp_path / "deaf")
    (deaf / "spec.yaml").write_text(re.sub(r"  threshold: .*", "  threshold: 999", (deaf / "spec.yaml").read_text()))
    done = run_foreshock("compare", deaf, demo / "line", demo / "simulated-history.csv", "--json")
    assert json.loads(done.stdout)["verdict"] == "new_is_better"
    assert "was trained on 100% of these rows" in done.stderr
    done = run_foreshock("compare", demo / "line", demo / "line", demo / "simulated-unseen.csv")
    assert done.stdout.startswith("Verdict: the difference cannot be told from noise")
    assert "Warning" not in done.stderr


def test_frames_arrays_and_a_fed_monitor_give_the_commands_events(demo):
    bundle, frame = api.load_bundle(demo / "line"), pandas.read_csv(demo / "simulated-unseen.csv")
    expected = [event["id"] for event in printed_events(demo / "line", demo / "simulated-unseen.csv")]
    monitor = api.Monitor(bundle, "line")
    fed = [event for row in frame.to_dict("records") for event in monitor.feed(row["time"], row)]
    array = np.column_stack([pandas.to_datetime(frame["time"]).map(pandas.Timestamp.timestamp), frame.iloc[:, 1:]])
    for events in ([*fed, *monitor.flush()], api.alarms(bundle, frame), api.alarms(bundle, array, columns=list(frame))):
        assert [event.id for event in events] == expected
