"""Memory and CPU for one asset, beside a process that only loads the libraries."""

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
from support.agents import SENSORS, AgentProcess, write_config
from support.bundles import default_spec

SENSOR_COUNT = 8


def cpu_share(process, work):
    before, start = cpu_seconds(process), time.monotonic()
    work()
    return 100 * (cpu_seconds(process) - before) / (time.monotonic() - start)


def run_one_asset(seconds):
    with workbench() as (folder, port), Firehose(port) as hose:
        write_lstm_bundle(folder / "pm1", SENSOR_COUNT, spec=default_spec(SENSOR_COUNT, step=1.0))
        packets = Firehose.encode([(SENSORS, row) for row in simulated_rows(seconds, SENSOR_COUNT)], qos=1)
        start = time.monotonic()
        with AgentProcess(write_config(folder, port)) as agent:
            figures = {"ready": time.monotonic() - start}
            figures["cpu"] = cpu_share(agent.process, lambda: hose.pace(packets, rate=1))
            wait_for_messages(agent, len(packets))
            figures["idle"] = cpu_share(agent.process, lambda: time.sleep(seconds))
            agent.reload()
            figures["memory"] = megabytes(agent.process)
        with peer("libraries", folder / "pm1" / "rul.onnx") as bare:
            return figures | {"ratio": figures["memory"] / megabytes(bare), "bare": megabytes(bare)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=10)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    runs = [run_one_asset(options.seconds) for _ in range(options.repeats)]
    lines = {
        "memory": "Memory after a reload, MB",
        "bare": "Libraries and a model alone, MB",
        "ratio": "Memory beside that",
        "cpu": "CPU, % of a core",
        "idle": "CPU when idle, %",
        "ready": "Seconds until subscribed, warm cache",
    }
    table = [(label, spread([run[key] for run in runs])) for key, label in lines.items()]
    print_table(("8 simulated sensors at 1 Hz, QoS 1", "One asset"), table)


if __name__ == "__main__":
    main()
