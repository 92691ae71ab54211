"""After the alarm, with nothing stood in for: a trained bundle, a broker, the agent, the console and Chromium."""

import dataclasses
import re

import numpy as np
from playwright.sync_api import expect

from foreshock_agent.basics.times import format_time
from foreshock_agent.bundle import load_bundle
from foreshock_agent.mqtt.broker import BrokerSettings
from foreshock_console.server import running_console
from foreshock_console.store import Store
from foreshock_trainer.data.dataset.splits import keep_rows
from foreshock_trainer.workflows.replay import replay
from support.agents import EVENTS, SENSORS, STATE, AgentProcess, asset, write_config
from support.brokers import LOOPBACK, wait_until
from support.commands import foreshock, printed_events, save
from support.machines import PUMP, pump

ROWS = np.arange(4700)
TRAINED, NEW_SET_POINT, ACCEPTED, WORN, RETRAINED = 3000, 3300, 3400, 4400, 4500


def test_a_fault_is_seen_and_accepted_the_next_alarms_and_the_agent_takes_the_retrained_bundle(
    tmp_path, port, scada, browser
):
    healthy, faults = pump(len(ROWS)), np.zeros((len(ROWS), len(PUMP)))
    faults[NEW_SET_POINT:, PUMP.index("current")] = 15
    faults[WORN:, PUMP.index("vibration")] = 1.5
    history, broker = dataclasses.replace(healthy, values=healthy.values + faults), BrokerSettings(LOOPBACK, port)
    export = save(keep_rows(history, ROWS < TRAINED), tmp_path / "export.csv")
    bundle, recording = tmp_path / "pm1", tmp_path / "state" / "recordings" / "pm1"
    foreshock("train", export, "--conditions", "load,ambient", "--out", bundle)
    first = load_bundle(bundle)

    def run(start, stop):
        """The state after these rows."""
        replay(keep_rows(history, (start <= ROWS) & (stop > ROWS)), broker, SENSORS)
        return scada.wait_for(STATE, timeout=120, time=format_time(history.times[stop - 1], "utc"))

    def alarms():
        events = (each for each in scada.received(EVENTS) if each["state"] != "updated")
        return [each["sensors"][0]["name"] if each["state"] == "raised" else each["reason"] for each in events]

    config = write_config(tmp_path, port, commands=True, assets=[asset(record=True, publish_sensors="30min")])
    with (
        running_console(broker, Store(None), port=0) as address,
        browser.new_page() as page,
        AgentProcess(config) as agent,
    ):
        page.goto(address)
        assert run(TRAINED, ACCEPTED)["alarm"]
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
        assert not run(ACCEPTED, WORN)["alarm"]
        assert run(WORN, RETRAINED)["alarm"]
        expect(page.locator("#why")).to_contain_text("vibration is")
        assert alarms() == ["current", "accepted", "vibration"]

        last = format_time(history.times[RETRAINED - 1], "utc")
        wait_until(lambda: any(last in file.read_text() for file in recording.glob("*.csv")), what="the recording")
        assert printed_events(bundle, recording) == scada.received(EVENTS)
        said = foreshock("retrain", bundle, export, recording, "--out", bundle)
        assert re.search(r"New level: current \+1[45].*nobody has answered \('vibration'\).*Kept", said, re.DOTALL), (
            said
        )
        agent.reload()
        assert run(RETRAINED, len(ROWS))["alarm"]

    newest = scada.received(EVENTS)[-1]
    assert first.model_id != newest["model"] == load_bundle(bundle).model_id
    assert newest["sensors"][0]["name"] == "vibration"
    assert "current" not in alarms()[3:]
