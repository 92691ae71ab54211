"""The agent's plain work, through a real broker."""

import json
import time
from itertools import pairwise

import pytest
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
from support.brokers import LOOPBACK, Client, free_port, running_broker, wait_until
from support.bundles import faulty_rows, write_small_bundle

from foreshock_trainer.demo.broker import embedded_broker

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
