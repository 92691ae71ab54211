"""Memory and CPU: one asset beside a process that only loads the libraries, and 1,000 assets beside one."""

import argparse
import time

from benchmarks.agent_rig import (
    Firehose,
    cpu_seconds,
    megabytes,
    peer,
    simulated_rows,
    wait_for_messages,
    workbench,
    write_lstm_bundle,
)
from benchmarks.timing import print_table, spread
from support.agents import AgentProcess, asset, expected_events, write_config
from support.brokers import Client, wait_until

SENSOR_COUNT, BUNDLES = 8, 10


def cpu_share(process, work):
    before, start = cpu_seconds(process), time.monotonic()
    work()
    return 100 * (cpu_seconds(process) - before) / (time.monotonic() - start)


def run_plant(count, seconds):
    """Every asset sends a row a second, and all of them alarm on the same row."""
    with (
        workbench() as (folder, port),
        Client(port, "foreshock/asset/+/event") as scada,
        Firehose(port) as hose,
    ):
        bundles = [write_lstm_bundle(folder / f"b{n}", SENSOR_COUNT, seed=n) for n in range(min(count, BUNDLES))]
        assets = [asset(f"m{n}", bundle=f"b{n % BUNDLES}") for n in range(count)]
        rows = simulated_rows(seconds, SENSOR_COUNT, fault_every=seconds)
        expected = count * len(expected_events(bundles[0], rows))
        packets = Firehose.encode([(each["inputs"][0]["topic"], row) for row in rows for each in assets], qos=1)
        start = time.monotonic()
        with AgentProcess(write_config(folder, port, assets=assets)) as agent:
            figures = {"ready": time.monotonic() - start}
            figures["cpu"] = cpu_share(agent.process, lambda: hose.pace(packets, rate=count))
            wait_for_messages(agent, len(packets))
            wait_until(lambda: not agent.report().agent.outbox)
            time.sleep(1)
            figures["idle"] = cpu_share(agent.process, lambda: time.sleep(10))
            figures["lost"] = expected - len({event["id"] for event in scada.received("#")})
            agent.reload()  # the peak: two sets of assets, and a snapshot
            figures["memory"], figures["events"] = megabytes(agent.process), expected
        with peer("libraries", folder / "b0" / "rul.onnx") as bare:
            return figures | {"ratio": figures["memory"] / megabytes(bare), "bare": megabytes(bare)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, default=1000)
    parser.add_argument("--seconds", type=int, default=45)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    plants = [[run_plant(count, options.seconds) for _ in range(options.repeats)] for count in (1, options.assets)]
    lines = {
        "memory": ("Memory after a reload, MB", "1,000 assets: under 350"),
        "bare": ("Libraries and a model alone, MB", ""),
        "ratio": ("Memory beside that", "one asset: at most 1.15"),
        "cpu": ("CPU, % of a core", "1,000 assets: under 50"),
        "idle": ("CPU when idle, %", "one asset: under 1"),
        "ready": ("Seconds until subscribed, warm cache", "one asset: 3"),
        "events": ("Events when all alarm at once", ""),
        "lost": ("Of those, lost", "0"),
    }
    table = [
        (label, *(spread([run[key] for run in runs], 4 if key == "events" else 3) for runs in plants), target)
        for key, (label, target) in lines.items()
    ]
    print_table(("8 simulated sensors at 1 Hz, QoS 1", "One asset", f"{options.assets:,} assets", "Target"), table)


if __name__ == "__main__":
    main()
