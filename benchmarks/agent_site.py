"""A whole site on one agent: CPU beside a bare paho client that only parses, memory, and a flood of alarms."""

import argparse
import json
import time

import numpy as np
import psutil

from benchmarks.agent_rig import Firehose, cpu_seconds, megabytes, peer, wait_for_messages, workbench, write_lstm_bundle
from benchmarks.timing import print_table
from foreshock_agent.basics.times import format_time
from foreshock_trainer import api
from support.agents import AgentProcess, asset, expected_events, write_config
from support.brokers import Client, wait_until
from support.bundles import START, sensor_names

SENSORS, BUNDLES, TRAINING_ROWS = 8, 10, 3000
WARM_ROWS, FULL_LOAD_ROWS, BARE_ROWS, ALARMING = 30, 20, 8, 1000


def machine_rows(count, seed):
    """Sensors that follow one slowly varying load, so that training finds an expected value for each."""
    rng = np.random.default_rng(seed)
    load = np.sin(np.arange(count) / 40)[:, None] * np.linspace(2, 5, SENSORS)
    values = rng.normal(10.0 * np.arange(1, SENSORS + 1) + load).round(4)
    return [
        {"time": format_time(START + second, "utc"), **dict(zip(sensor_names(SENSORS), row, strict=True))}
        for second, row in enumerate(values.tolist())
    ]


def trained_spec():
    rows = machine_rows(TRAINING_ROWS, seed=0)
    with workbench() as (folder, _):
        return api.train({name: [row[name] for row in rows] for name in rows[0]}, folder / "trained").spec


def packets(count, rows, faulty=None):
    """Every asset's message for each row. The first `ALARMING` assets send the `faulty` rows, if given."""
    bodies = [[json.dumps(row).encode() for row in pair] for pair in zip(rows, faulty or rows, strict=True)]
    return Firehose.encode([(f"plant/m{n}/sensors", each[n < ALARMING]) for each in bodies for n in range(count)], 1)


def microseconds(process, before, load):
    """Of CPU for each message of the load."""
    return 1e6 * (cpu_seconds(process) - before) / len(load)


def run_agent(spec, count, seconds):
    rows = machine_rows(WARM_ROWS + FULL_LOAD_ROWS + seconds + 30, seed=1)
    healthy, after = rows[: WARM_ROWS + FULL_LOAD_ROWS + seconds], rows[WARM_ROWS + FULL_LOAD_ROWS + seconds :]
    faulty = [row | {"x1": row["x1"] + 30} for row in after]
    with workbench() as (folder, port), Client(port, "foreshock/asset/+/event") as scada, Firehose(port) as hose:
        bundles = [write_lstm_bundle(folder / f"b{n}", SENSORS, n, spec) for n in range(BUNDLES)]
        raised = expected_events(bundles[0], healthy + faulty)[0]["time"]
        until = [row["time"] for row in after].index(raised) + 1
        warm, full, paced = (packets(count, part) for part in np.split(healthy, [WARM_ROWS, -seconds]))
        fault = packets(count, after[:until], faulty[:until])
        assets = [asset(f"m{n}", bundle=f"b{n % BUNDLES}") for n in range(count)]
        start = time.monotonic()
        with AgentProcess(write_config(folder, port, assets=assets)) as agent:
            figures = {"ready": time.monotonic() - start}
            for key, load, total in (("warm", warm, len(warm)), ("full", full, len(warm) + len(full))):
                before = cpu_seconds(agent.process)
                hose.send(load)
                wait_for_messages(agent, total, seconds=2)
                figures[key] = microseconds(agent.process, before, load)
            (broker,) = (child for child in psutil.Process().children() if child.name() == "mosquitto")
            before, broker_before = cpu_seconds(agent.process), cpu_seconds(broker)
            hose.pace(paced, count)
            figures["broker"] = microseconds(broker, broker_before, paced)
            handled = agent.report().agent.counters["messages_received"] - len(warm) - len(full)
            figures["paced"] = microseconds(agent.process, before, paced[:handled])
            last_sent = hose.pace(fault, count)[-count + min(ALARMING, count) - 1]
            wait_until(lambda: len(scada.messages) >= min(ALARMING, count), 120)
            figures["flood"] = max(message.timestamp for message in scada.messages) - last_sent
            assert {(each["time"], bool(each["rul"])) for each in scada.received("#")} == {(raised, True)}
            wait_for_messages(agent, len(warm) + len(full) + len(paced) + len(fault), seconds=1)
            figures["memory"] = megabytes(agent.process)
            agent.reload()
            return figures | {"reloaded": megabytes(agent.process)}


def run_bare(count):
    load = packets(count, machine_rows(BARE_ROWS, seed=1))
    figures = {}
    for key in ("bare full", "bare paced"):
        with workbench() as (_, port), peer("parse", port, 1, len(load)) as bare, Firehose(port) as hose:
            before = cpu_seconds(bare)
            hose.send(load) if key == "bare full" else hose.pace(load, count)
            assert bare.stdout.readline() == "done\n"
            figures[key] = microseconds(bare, before, load)
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, default=10_000)
    parser.add_argument("--seconds", type=int, default=10)
    options = parser.parse_args()
    count = options.assets
    site = run_agent(trained_spec(), count, options.seconds) | run_bare(count)
    header = (f"{count:,} assets of 8 simulated sensors, QoS 1", "Agent", "Bare paho", "Ratio")
    compared = {
        "CPU at 1 Hz, % of a core": (site["paced"] * count / 1e4, site["bare paced"] * count / 1e4),
        "CPU for a message at 1 Hz, us": (site["paced"], site["bare paced"]),
        "CPU for a message at full load, us": (site["full"], site["bare full"]),
        f"The same over the first {WARM_ROWS} rows": (site["warm"], site["bare full"]),
    }
    alone = {
        "Mosquitto's CPU at 1 Hz, % of a core": site["broker"] * count / 1e4,
        "Memory, MB": site["memory"],
        "Memory after a reload, MB": site["reloaded"],
        f"Seconds from {ALARMING:,} deciding samples to the last alarm": site["flood"],
        "Seconds until subscribed": site["ready"],
    }
    table = [(label, f"{ours:.3g}", f"{bare:.3g}", f"{ours / bare:.2f}") for label, (ours, bare) in compared.items()]
    print_table(header, table + [(label, f"{figure:.3g}", "", "") for label, figure in alone.items()])


if __name__ == "__main__":
    main()
