"""Memory over millions of messages, with alarms, bad payloads and topics never seen before."""

import argparse

from benchmarks.agent_rig import (
    Firehose,
    megabytes,
    simulated_rows,
    wait_for_messages,
    workbench,
    write_lstm_bundle,
)
from benchmarks.timing import print_table
from support.agents import AgentProcess, asset, write_config
from support.bundles import default_spec

SENSOR_COUNT, ASSETS, ROWS_A_ROUND = 8, 10, 2000
WARM_UP_SHARE = 0.1


def round_of_messages(number):
    rows = simulated_rows(ROWS_A_ROUND, SENSOR_COUNT, fault_every=1000, first=number * ROWS_A_ROUND)
    messages = [(f"plant/m{n}/sensors", row) for row in rows for n in range(ASSETS)]
    return messages + [(f"plant/m0/stray-{number}-{n}", {"time": "never", "x1": n}) for n in range(20)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=5_000_000)
    total = parser.parse_args().messages
    with workbench() as (folder, port), Firehose(port) as firehose:
        write_lstm_bundle(folder / "pm1", SENSOR_COUNT, spec=default_spec(SENSOR_COUNT, step=1.0))
        assets = [asset(f"m{n}", inputs=[{"topic": f"plant/m{n}/+"}]) for n in range(ASSETS)]
        with AgentProcess(write_config(folder, port, assets=assets)) as agent:
            sent, memory = 0, []
            while sent < total:
                packets = Firehose.encode(round_of_messages(len(memory)), qos=1)
                wait_for_messages(agent, sent)
                firehose.send(packets)
                sent += len(packets)
                memory.append(megabytes(agent.process))
            wait_for_messages(agent, sent)
            counters = agent.report().agent.counters
            on_disk = sum(file.stat().st_size for file in agent.state_dir.iterdir()) / 1e6
    warm, *later = memory[int(WARM_UP_SHARE * len(memory)) :]
    print_table(
        (
            "Simulated messages",
            "Events",
            "MB after the first tenth",
            "Highest since",
            "Growth",
            "State folder, MB",
        ),
        [
            (
                f"{counters['messages_received']:,}",
                f"{counters['events_delivered']:,}",
                f"{warm:.1f}",
                f"{max(later):.1f}",
                f"{max(later) / warm - 1:.1%}",
                f"{on_disk:.1f}",
            )
        ],
    )


if __name__ == "__main__":
    main()
