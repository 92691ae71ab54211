"""A new machine from its first sample to a rollback, as docs/site.md tells it, with nothing stood in for.

The edge PC and the workstation are processes and folders that share only the broker.
"""

import dataclasses
import re
import shutil
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import yaml
from playwright.sync_api import expect

from foreshock_agent.basics.times import format_time
from foreshock_agent.bundle import load_bundle
from foreshock_agent.mqtt.broker import BrokerSettings
from foreshock_console.server import running_console
from foreshock_console.store import Store
from foreshock_trainer.data.dataset.splits import keep_rows
from foreshock_trainer.workflows.replay import replay
from support.agents import AgentProcess
from support.brokers import LOOPBACK
from support.commands import foreshock, printed_events
from support.machines import PUMP, pump
from support.workstations import write_key

GUIDE = Path(__file__).parents[2] / "docs" / "site.md"
ROWS = np.arange(4700)
TRAINED, NEW_SET_POINT, ACCEPTED, WORN, RETRAINED, ROLLED_BACK = 3000, 3300, 3400, 4400, 4500, 4600
STATE, EVENTS, FINDINGS = (f"foreshock/asset/pump/{kind}" for kind in ("state", "event", "finding"))


def set_up_edge(folder, port, key):
    """The one visit, with the guide's own settings."""
    settings = yaml.safe_load(re.search(r"```yaml\n(.*?)```", GUIDE.read_text(encoding="utf-8"), re.DOTALL)[1])
    folder.mkdir()
    shutil.copy(key.with_suffix(".pub"), folder)
    local = {"state_dir": "state", "broker": {"host": LOOPBACK, "port": port}}
    (folder / "agent.yaml").write_text(yaml.safe_dump(settings | local))
    return AgentProcess(folder / "agent.yaml")


@pytest.fixture
def page(request, port):
    """The console in Chromium. Where there is none, the rest of the way is still gone."""
    try:
        browser = request.getfixturevalue("browser")
    except pytest.skip.Exception as skipped:
        warnings.warn(f"The console's part of the whole way is left out: {skipped}", stacklevel=1)
        yield None
        return
    with ExitStack() as running:
        address = running.enter_context(running_console(BrokerSettings(LOOPBACK, port), Store(None), port=0))
        page = running.enter_context(browser.new_page())
        page.goto(address)
        yield page


def see_and_accept_in_the_console(page):
    page.click("a.machine.alarm")
    expect(page.locator("#why")).to_have_text(re.compile(r"current is 1\d above expected, and has been for"))
    expect(page.locator("#sensor-charts figure").first).to_contain_text("current")
    expect(page.locator("#sensor-charts .scatterlayer").first).to_be_attached()
    drawn = page.evaluate("document.querySelector('#sensor-charts .chart').data.map(({ y }) => y.at(-2))")
    assert 10 < drawn[2] - drawn[1] < 20
    page.get_by_role("button", name="Accept as normal").click()
    page.fill("[name=by]", "day shift")
    page.click("#confirm")
    expect(page.locator("#log")).to_contain_text("day shift accepted the levels as normal.")


def test_record_pull_train_deploy_answer_pull_retrain_deploy_and_roll_back(tmp_path, port, scada, page):
    healthy, faults = pump(len(ROWS)), np.zeros((len(ROWS), len(PUMP)))
    faults[NEW_SET_POINT:, PUMP.index("current")] = 15
    faults[WORN:, PUMP.index("vibration")] = 1.5
    history = dataclasses.replace(healthy, values=healthy.values + faults)
    office = tmp_path / "office"
    office.mkdir()
    key = write_key(office / "deploy-key", "Ana Diaz")
    bundle, recording = office / "site" / "bundles" / "pump", office / "site" / "recordings" / "pump"
    at_broker = ("--broker", f"{LOOPBACK}:{port}")
    signed = (*at_broker, "--asset", "pump", "--key", key)

    def time_of(row):
        return format_time(history.times[row], "utc")

    def run(start, stop):
        """The state after these rows."""
        replay(
            keep_rows(history, (start <= ROWS) & (stop > ROWS)), BrokerSettings(LOOPBACK, port), "plant/pump/sensors"
        )
        return scada.wait_for(STATE, timeout=120, time=time_of(stop - 1))

    def alarms():
        events = (each for each in scada.received(EVENTS) if each["state"] != "updated")
        return [each["sensors"][0]["name"] if each["state"] == "raised" else each["reason"] for each in events]

    with set_up_edge(tmp_path / "edge", port, key):
        assert run(0, TRAINED)["health"] == "recording"
        foreshock("pull", *at_broker, "--out", recording.parent)
        foreshock("train", recording, "--conditions", "load,ambient", "--out", bundle)
        foreshock("deploy", bundle, *signed)
        first = load_bundle(bundle)
        shown = scada.wait_for(STATE, model=first.model_id)["bundle"]
        assert (shown["trained_from"], shown["trained_to"]) == (time_of(0), time_of(TRAINED - 1))
        assert (shown["verdict"], shown["deployed_by"]) == (first.spec.training.verdict, "Ana Diaz")

        assert run(TRAINED, ACCEPTED)["alarm"]
        assert scada.received(FINDINGS)[0]["sensors"][0]["name"] == "current"
        if page:
            see_and_accept_in_the_console(page)
        else:
            scada.publish("foreshock/asset/pump/command", {"id": "1", "action": "accept", "by": "day shift"})
        scada.wait_for("foreshock/asset/pump/reply", ok=True)
        assert not run(ACCEPTED, WORN)["alarm"]
        worn = run(WORN, RETRAINED)
        assert alarms() == ["current", "accepted", "vibration"]
        if page:
            expect(page.locator("#why")).to_contain_text("vibration is")
        (finding,) = worn["findings"]
        live_events = scada.received(EVENTS)

        table = foreshock("round", office / "site", *at_broker, "--key", key)
        second = load_bundle(bundle)
        assert re.search(rf"^pump .* deployed +{second.model_id} +In place of {first.model_id}", table, re.MULTILINE)
        said = (office / "site" / "logs" / "pump.txt").read_text(encoding="utf-8")
        assert re.search(r"New level: current \+1[45].*nobody has answered \('vibration'\).*Kept", said, re.DOTALL)
        retrained = run(RETRAINED, ROLLED_BACK)
        assert (retrained["model"], retrained["alarm_id"]) == (second.model_id, worn["alarm_id"])
        newest = scada.received(EVENTS)[-1]
        assert (newest["model"], newest["sensors"][0]["name"]) == (second.model_id, "vibration")
        assert "current" not in alarms()[3:]

        foreshock("deploy", "--rollback", *signed)
        last = run(ROLLED_BACK, len(ROWS))
        assert (last["model"], last["alarm_id"]) == (first.model_id, worn["alarm_id"])
        for state in (retrained, last):
            assert finding["finding_id"] in [each["finding_id"] for each in state["findings"]]
        told = [each["state"] for each in scada.received(FINDINGS) if each["finding_id"] == finding["finding_id"]]
        assert (told.count("opened"), told.count("closed")) == (1, 0)
        assert [each["action"] for each in last["deployments"]] == ["deploy", "deploy", "rollback"]
        if page:
            expect(page.locator("#bundle-facts")).to_contain_text(re.compile(f"{first.model_id}.*Ana Diaz"))
            expect(page.locator("#log")).to_contain_text("Ana Diaz went back to the bundle before")

    # The pulled rows and answers give again what the agent told, from the row at which it got its bundle.
    for file in recording.glob("*.csv"):
        lines = file.read_text().splitlines(keepends=True)
        file.write_text("".join(lines[:2] + [line for line in lines[2:] if line >= time_of(TRAINED)]))
    assert printed_events(bundle / "replaced" / "001", recording, "--asset", "pump") == live_events
