"""The agent's plain work, through a real broker."""

import csv
from contextlib import closing
from http.client import HTTPConnection
from itertools import pairwise

from prometheus_client.parser import text_string_to_metric_families

from foreshock_trainer.workflows.demo.broker import embedded_broker
from support.agents import (
    EVENTS,
    SENSORS,
    STATE,
    STATUS,
    AgentProcess,
    agent_command,
    asset,
    expected_events,
    write_config,
)
from support.brokers import LOOPBACK, Client, free_port
from support.bundles import faulty_rows, write_small_bundle

SMALLEST = """\
agent_id: edge1
broker: {host: 127.0.0.1, port: PORT}
state_dir: state            # relative paths start at this file
assets:
  - name: pm1
    bundle: pm1
    inputs:
      - topic: plant/pm1/sensors
"""


def test_smallest_configuration_publishes_events_state_and_status(tmp_path, port, bundle, scada):
    config = tmp_path / "agent.yaml"
    config.write_text(SMALLEST.replace("PORT", str(port)))
    rows = faulty_rows()
    expected = expected_events(bundle, rows)
    with AgentProcess(config) as agent:
        scada.wait_for(STATUS, status="online")
        scada.wait_for(STATE, health="no_data", alarm=False)
        scada.publish(SENSORS, b"{not json")
        scada.publish(SENSORS, b" " * 3_000_000)
        scada.publish_all(SENSORS, rows)
        scada.wait_for(STATE, time=rows[-1]["time"], health="ok")
        assert scada.received(EVENTS) == expected
        assert expected[0]["rul"]["median"] > 0

        shown = agent_command("status", "--config", config).stdout
        assert "messages_malformed 2" in shown
        assert shown.splitlines()[-1].split()[:4] == ["pm1", "ok", "no", rows[-1]["time"]]
        agent.stop()

    assert scada.wait_for(STATUS, status="offline")["counters"]["events_delivered"] == len(expected)
    states = scada.received(STATE)
    assert sum(now["alarm"] and not before["alarm"] for before, now in pairwise(states)) >= 3
    assert sum(now["health"] == "settling" != before["health"] for before, now in pairwise(states)) == 3
    assert len(states) < len(rows) / 5
    with Client(port, "foreshock/#") as late_joiner:
        late_joiner.wait_for(STATE, time=rows[-1]["time"])
        late_joiner.wait_for(STATUS, status="offline")
        assert not late_joiner.received(EVENTS)


def test_silence_closes_a_row_and_is_published_as_no_data(tmp_path, port, scada):
    write_small_bundle(tmp_path / "pm1", step=1.0)
    *rows, last = faulty_rows(20, step=1.0)
    del last["x2"]
    with AgentProcess(write_config(tmp_path, port, assets=[asset(grace="200ms", silence="1s")])):
        scada.publish_all(SENSORS, [*rows, last])
        scada.wait_for(STATE, time=last["time"])
        scada.wait_for(STATE, time=last["time"], health="no_data")


def test_runs_on_the_embedded_broker_with_a_prefix_and_metrics(tmp_path, bundle):
    rows, metrics_port = faulty_rows(64), free_port()
    name = 'Presse "2" \u00fc\\'
    assets = [asset(name, inputs=[{"topic": SENSORS}])]
    with embedded_broker() as port, Client(port, "site/a/#") as scada:
        config = write_config(tmp_path, port, assets=assets, topic_prefix="site/a", metrics={"port": metrics_port})
        with AgentProcess(config) as agent:
            scada.publish_all(SENSORS, rows)
            scada.wait_for(f"site/a/asset/{name}/state", time=rows[-1]["time"], alarm=True)
            with closing(HTTPConnection(LOOPBACK, metrics_port)) as web:
                web.request("GET", "/metrics")
                page = web.getresponse().read().decode()
            assert not agent.report().agent.problems
        assert scada.received(f"site/a/asset/{name}/event") == expected_events(bundle, rows, name)
    samples = {each.name: each for family in text_string_to_metric_families(page) for each in family.samples}
    assert samples["foreshock_messages_received_total"].value == len(rows)
    assert samples["foreshock_asset_alarm"][1:3] == ({"asset": name}, 1)
    assert samples["foreshock_asset_health"].labels["health"] == "ok"


def test_reload_takes_good_changes_refuses_bad_ones_and_loses_no_sample(tmp_path, port, bundle, scada):
    rows = faulty_rows(500)
    other = "foreshock/asset/pm2/state"
    with AgentProcess(write_config(tmp_path, port, assets=[asset(), asset("pm2", bundle="none")])) as agent:
        scada.wait_for(other, health="error")
        agent.wait_for_problem("no readable spec.yaml")

        scada.publish_all(SENSORS, rows[:65])
        (tmp_path / "pm1" / "rul.onnx").write_bytes(b"damaged")
        assert "SHA-256" in " ".join(agent.reload().agent.problems)
        scada.publish_all(SENSORS, rows[65:130])
        agent.config.write_text("assets: [")
        assert "not valid YAML" in " ".join(agent.reload().agent.problems)
        scada.wait_for(STATE, time=rows[129]["time"])
        assert scada.received(EVENTS) == expected_events(bundle, rows[:130])

        better = write_small_bundle(tmp_path / "pm1", threshold=7.0)
        write_config(tmp_path, port, assets=[asset(), asset("pm3")], outbox_limit=9)
        scada.publish_all(SENSORS, rows[130:300])
        assert agent.reload().agent.problems == ["Restart the agent to apply the change to outbox_limit."]
        scada.publish_all(SENSORS, rows[300:])
        scada.wait_for(STATE, time=rows[-1]["time"], model=better.model_id)
        scada.publish_all("plant/pm3/sensors", rows[:10])
        report = agent.wait_for_rows(510)
    assert {name: each.rows for name, each in report.assets.items()} == {"pm1": 500, "pm3": 10}
    assert report.agent.counters["messages_received"] == 510
    assert [message.payload for message in scada.messages if message.topic == other][-1] == b""


def test_records_with_no_bundle_through_a_kill_then_alarms_with_one(tmp_path, port, bundle, scada):
    rows = faulty_rows(200)
    record = {"sensors": ["x1", "x2", "x3"], "step": "1min", "failure": "y"}
    with AgentProcess(write_config(tmp_path, port, assets=[asset(bundle=None, record=record)])) as agent:
        scada.publish_all(SENSORS, rows[:100])
        scada.wait_for(STATE, health="recording", time=rows[99]["time"])
        agent.kill()
        agent.start()
        write_config(tmp_path, port, assets=[asset(record=True)])
        assert not agent.reload().agent.problems
        scada.publish_all(SENSORS, rows[100:])
        scada.wait_for(STATE, health="ok", time=rows[-1]["time"])
        agent.stop()
    assert scada.received(EVENTS) == expected_events(bundle, rows[100:])
    (file,) = (agent.state_dir / "recordings" / "pm1").iterdir()
    recorded = csv.DictReader(file.read_text().splitlines()[1:])
    assert [{key: text if key == "time" else float(text) for key, text in row.items()} for row in recorded] == rows
