"""From the deciding sample's publication to the alarm's arrival, at half of full load, beside a bare relay."""

import argparse
import json
import time

import numpy as np

from benchmarks.agent_rig import (
    Firehose,
    peer,
    simulated_rows,
    wait_for_messages,
    workbench,
    write_lstm_bundle,
)
from benchmarks.timing import print_table, seconds, spread
from support.agents import EVENTS, SENSORS, AgentProcess, write_config
from support.brokers import Client, wait_until
from support.bundles import default_spec

SENSOR_COUNT = 61
FAULT_EVERY = 250


def agent_in(folder, port):
    write_lstm_bundle(folder / "pm1", SENSOR_COUNT, spec=default_spec(SENSOR_COUNT, step=1.0))
    return AgentProcess(write_config(folder, port))


def full_load(packets):
    """Rows a second when the agent is given all it can take."""
    with workbench() as (folder, port), agent_in(folder, port) as agent, Firehose(port) as firehose:
        return len(packets) / seconds(lambda: (firehose.send(packets), wait_for_messages(agent, len(packets))))


def delays(subject, rows, packets, rate):
    """Milliseconds for each raised alarm. `subject` starts the process that raises them."""
    with (
        workbench() as (folder, port),
        subject(folder, port),
        Client(port, EVENTS) as scada,
        Firehose(port) as hose,
    ):
        sent_at = dict(zip((row["time"] for row in rows), hose.pace(packets, rate), strict=True))
        wait_until(lambda: sum(e["state"] == "raised" for e in scada.received(EVENTS)) >= len(rows) // FAULT_EVERY)
        time.sleep(0.2)
        heard = [(json.loads(message.payload), message.timestamp) for message in scada.messages]
    raised = [(event, at) for event, at in heard if event["state"] == "raised"]
    assert all(event.get("rul", True) for event, _ in raised)
    return [1000 * (at - sent_at[event["time"]]) for event, at in raised]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--alarms", type=int, default=300)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    rows = simulated_rows(options.alarms * FAULT_EVERY, SENSOR_COUNT, FAULT_EVERY)
    packets = Firehose.encode([(SENSORS, row) for row in rows], qos=1)
    rate = full_load(packets) / 2
    subjects = {"Agent": agent_in, "Bare paho relay": lambda _, port: peer("relay", port, 1, EVENTS)}
    runs = {name: [] for name in subjects}
    for _ in range(options.repeats):
        for name, subject in subjects.items():
            runs[name].append(np.percentile(delays(subject, rows, packets, rate), [50, 99]))
    runs["Difference"] = np.subtract(*runs.values())
    table = [(name, *(spread(each) for each in np.transpose(figures))) for name, figures in runs.items()]
    print_table((f"{rate:,.0f} simulated 61-sensor rows/s at QoS 1", "Median, ms", "p99, ms"), table)


if __name__ == "__main__":
    main()
