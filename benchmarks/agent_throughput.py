"""Messages per CPU second through Mosquitto, on measured feeds, beside a bare paho client that only parses them."""

import argparse
import statistics
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

from benchmarks.agent_feeds import FEEDS, mill, turbine
from benchmarks.agent_rig import Firehose, cpu_seconds, peer, wait_for_messages, workbench
from benchmarks.timing import print_table, spread
from support.agents import AgentProcess, asset, write_config

LONGER_THAN_GRACE = 2.6  # seconds


def wait_until_scored(agent):
    """Rows beyond a gap wait for a backlog that never comes here. Their cost must be counted too."""
    rows = None
    while rows != (rows := agent.report().assets["pm1"].rows):
        time.sleep(LONGER_THAN_GRACE)


def agent_rate(bundle, settings, packets):
    with workbench() as (folder, port):
        config = write_config(folder, port, assets=[asset(bundle=str(bundle), inputs=[settings])])
        with AgentProcess(config) as agent, Firehose(port) as firehose:
            before = cpu_seconds(agent.process)
            firehose.send(packets)
            wait_for_messages(agent, len(packets), seconds=0.25)
            wait_until_scored(agent)
            spent = cpu_seconds(agent.process) - before
            report = agent.report()
            assert not any(report.agent.counters[name] for name in ("messages_malformed", "errors"))
            assert report.assets["pm1"].rows, "the agent scored no row"
            return len(packets) / spent


def bare_rate(settings, qos, packets):
    parser = "parse_sparkplug" if settings.get("format") == "sparkplug" else "parse"
    with workbench() as (_, port), peer(parser, port, qos, len(packets)) as bare, Firehose(port) as firehose:
        before = cpu_seconds(bare)
        firehose.send(packets)
        assert bare.stdout.readline() == "done\n"
        return len(packets) / (cpu_seconds(bare) - before)


def compare(machine, feed, options):
    """The median ratio, and a line of the table."""
    settings, messages = FEEDS[feed](machine.rows)
    packets = Firehose.encode(islice(messages, options.messages), options.qos)
    ours = []
    bare = []
    for _ in range(options.repeats):
        ours.append(agent_rate(machine.bundle, settings, packets) / 1000)
        bare.append(bare_rate(settings, options.qos, packets) / 1000)
    ratios = [our_rate / bare_rate for our_rate, bare_rate in zip(ours, bare, strict=True)]
    line = (f"{machine.name}: {feed}", f"{len(packets):,}", spread(ours), spread(bare), spread(ratios, 2))
    print(*line, sep=" | ", file=sys.stderr, flush=True)
    return statistics.median(ratios), line


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the public data sets")
    parser.add_argument("--bundles", type=Path, help="a folder in which to keep the trained bundles for the next run")
    parser.add_argument("--feed", choices=FEEDS, action="append", help="only this one")
    parser.add_argument("--qos", type=int, choices=(0, 1), default=1)
    parser.add_argument("--messages", type=int, default=30_000, help="at most")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    results = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.bundles or Path(scratch)).resolve()
        for machine in mill(options.data, folder) + turbine(options.data, folder):
            results += [compare(machine, feed, options) for feed in options.feed or FEEDS]
    header = (f"Measured feed, QoS {options.qos}", "Messages", "Agent, 1000/CPU s", "Bare paho", "Ratio")
    print_table(header, [line for _, line in sorted(results)])


if __name__ == "__main__":
    main()
