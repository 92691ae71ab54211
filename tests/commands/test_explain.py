import dataclasses
import json

import numpy as np
import pandas
import pytest
from playwright.sync_api import expect

from foreshock_agent.bundle import write_bundle
from foreshock_trainer import api
from foreshock_trainer.data.settings.options import TrainOptions
from support.commands import foreshock, run_foreshock, save
from support.machines import PUMP, fit, pump

HOT = "=<img src=x onerror=console.log(1)></script>"
NAMES = tuple(HOT if name == "bearing" else name for name in PUMP)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A pump whose bearing runs 8 degrees too hot from row 600 on."""
    folder, later = tmp_path_factory.mktemp("explain"), dataclasses.replace(pump(1000, seed=1), columns=NAMES)
    write_bundle(folder / "pump", fit(dataclasses.replace(pump(4000), columns=NAMES), TrainOptions()).spec, None)
    later.values[600:, NAMES.index(HOT)] += 8
    save(later, folder / "later.csv")
    return folder


def explained(folder, *flags):
    foreshock("explain", folder / "pump", folder / "later.csv", "--out", folder / "out.csv", *flags)
    return pandas.read_csv(folder / "out.csv", index_col="time")


def test_the_table_has_each_row_as_the_agent_saw_it(folder):
    table, events = explained(folder), api.alarms(folder / "pump", folder / "later.csv")
    assert (len(table), list(table.columns[:5])) == (1000, ["wmd", "threshold", "alarm", "load", "load expected"])
    assert table.index[table["alarm"] == 1][0] == events[0].time
    for event in events:
        row, first = table.loc[event.time, ["wmd", "threshold", f"'{HOT}", f"'{HOT} expected"]], event.sensors[0]
        assert list(row) == pytest.approx([event.wmd, event.threshold, first.value, first.expected], rel=1e-4)
    distance = (table[f"'{HOT}"] - table[f"'{HOT} expected"]).to_numpy()
    assert [distance[200:600].mean(), distance[600:].mean()] == pytest.approx([0, 8], abs=1)
    assert explained(folder, "--from", table.index[700], "--until", table.index[800]).equals(table[700:800])


def test_a_shelved_finding_is_listed_but_holds_no_alarm(folder):
    time = "2026-01-05T20:00:00Z"
    entry = {"format": 2, "received": time, "time": time, "command": {"id": "1", "action": "shelve", "for": "30d"}}
    (folder / "answers.jsonl").write_text(json.dumps(entry) + "\n")
    flags = "--commands", folder / "answers.jsonl", "--out", folder / "out.csv"
    printed = foreshock("explain", folder / "pump", folder / "later.csv", *flags)
    assert f"open {HOT}" in " ".join(printed.split())
    alarm = pandas.read_csv(folder / "out.csv", index_col="time")["alarm"]
    assert (alarm[time], alarm[time:].sum()) == (1, 1)


def test_a_recorded_acceptance_moves_the_expected_value(folder):
    time = "2026-01-05T20:00:00Z"
    entry = {"format": 2, "received": time, "time": time, "command": {"id": "1", "action": "accept"}}
    (folder / "answers.jsonl").write_text(json.dumps(entry) + "\n")
    table = explained(folder, "--commands", folder / "answers.jsonl")
    assert (table.loc[time, "alarm"], table["alarm"][800:].sum()) == (1, 0)
    assert np.mean((table[f"'{HOT}"] - table[f"'{HOT} expected"])[800:]) == pytest.approx(0, abs=1)


def test_the_charts_work_offline_zoom_together_and_keep_names_as_text(folder, browser):
    foreshock("explain", folder / "pump", folder / "later.csv", "--out", folder / "out.html")
    page, noted = browser.new_page(timezone_id="Asia/Tokyo"), []
    page.on("request", lambda request: noted.append(request.url))
    page.on("console", lambda message: noted.append(message.text))
    page.goto((folder / "out.html").as_uri())
    score, bearing = page.locator(".chart").nth(0), page.locator(".chart").nth(1)
    expect(bearing.locator(".scatterlayer .trace")).to_have_count(4)
    assert page.locator("h3").nth(1).inner_text().startswith(f"{HOT} expected from")
    assert bearing.evaluate("chart => chart.layout.xaxis.range[0]").startswith("2026-01-01T00:00")
    box = score.bounding_box()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.8 * box["width"], box["y"] + 50, steps=5)
    page.mouse.up()
    page.wait_for_function("document.querySelectorAll('.chart')[1].layout.xaxis.range[0] > '2026-01-04'")
    assert (noted, page.locator("img").count()) == ([(folder / "out.html").as_uri()], 0)


@pytest.mark.parametrize(
    ("out", "flags", "cause"),
    [("a.pdf", [], ".csv"), ("later.csv", [], "overwrite"), ("a.csv", ["--from", "2030-01-01"], "no row is left")],
)
def test_what_cannot_be_written_is_refused_with_the_cause(folder, out, flags, cause):
    done = run_foreshock("explain", folder / "pump", folder / "later.csv", "--out", folder / out, *flags)
    assert (done.returncode, cause in done.stderr) == (2, True)
