"""Pulls a month of a simulated 60-sensor machine, and times that machine's alarms with and without the pull.

A bare relay on the same broker serves no pull, so its delays are what the broker and the shared cores cost.
"""

import argparse
import json
import shutil
import threading
import time

import numpy as np

from benchmarks.agent_rig import Firehose, cpu_seconds, peer, simulated_rows, workbench, write_lstm_bundle
from benchmarks.timing import print_table, seconds, spread
from foreshock_agent.storage.recorder import Recorder, RecordSettings
from support.agents import EVENTS, SENSORS, AgentProcess, asset, write_config
from support.brokers import Client, wait_until
from support.bundles import START, sensor_names
from support.commands import foreshock

RELAYED = "relay/event"
SENSOR_COUNT, DAYS = 60, 30
ROWS_A_SECOND, FAULT_EVERY = 500, 100  # five alarms a second, so that a pull of some seconds meets many


def record_month(folder, step):
    """Each sensor wanders about its own level, and is read to two decimals. Returns the size of the files."""
    rng, names = np.random.default_rng(0), sensor_names(SENSOR_COUNT)
    recorder = Recorder(folder, RecordSettings(max_mb=10_000), [*names, "y"], "utc")
    level = rng.uniform(10, 500, SENSOR_COUNT)
    for moment in np.arange(START - DAYS * 86400, START, step).tolist():
        level += rng.normal(0, 0.01, SENSOR_COUNT)
        recorder.write(moment, np.append(rng.normal(level, 0.3).round(2), 0.0))
    recorder.close()
    return sum(file.stat().st_size for file in folder.iterdir())


class Gateway:
    """Sends rows at a steady rate until it is stopped, and notes when each one left."""

    def __init__(self, port):
        self.sent_at, self._port = {}, port
        self._stopping, self._thread = threading.Event(), threading.Thread(target=self._send)

    def _send(self):
        with Firehose(self._port) as hose:
            while not self._stopping.is_set():
                rows = simulated_rows(FAULT_EVERY, SENSOR_COUNT, FAULT_EVERY, first=len(self.sent_at))
                packets = Firehose.encode([(SENSORS, row) for row in rows], qos=1)
                self.sent_at.update(zip((row["time"] for row in rows), hose.pace(packets, ROWS_A_SECOND), strict=True))

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()


def alarm_delays(scada, topic, gateway, periods):
    """Milliseconds from the deciding row's publication to the alarm's arrival, for the rows sent in these periods."""
    delays = []
    for message in scada.messages:
        event = json.loads(message.payload)
        sent_at = gateway.sent_at[event["time"]]
        is_alarm = message.topic == topic and event["state"] == "raised"
        if is_alarm and any(start <= sent_at < end for start, end in periods):
            delays.append(1000 * (message.timestamp - sent_at))
    return delays


def bytes_sent(port, pull):
    """The payloads of both directions, as a listener on the broker counts them."""
    with Client(port, "foreshock-site/#") as listener:
        pull()
        listener.publish("foreshock-site/end", b"")
        wait_until(lambda: listener.messages[-1].topic == "foreshock-site/end")
    return sum(len(message.payload) for message in listener.messages)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--step", type=float, default=10.0, help="seconds between the month's rows")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    with workbench() as (folder, port):
        recording, out = folder / "state" / "recordings" / "pm1", folder / "pulled"
        size = record_month(recording, options.step)
        write_lstm_bundle(folder / "pm1", SENSOR_COUNT)

        def pull():
            foreshock("pull", "--broker", f"127.0.0.1:{port}", "--out", out)

        with AgentProcess(write_config(folder, port, share_recordings=True, assets=[asset()])) as agent:
            cpu_before = cpu_seconds(agent.process)
            first_bytes = bytes_sent(port, pull)
            agent_cpu = cpu_seconds(agent.process) - cpu_before
            again_bytes, again_seconds = bytes_sent(port, pull), seconds(pull)
            pulling, idle = [], []
            with Client(port, EVENTS, RELAYED) as scada, peer("relay", port, 1, RELAYED), Gateway(port) as gateway:
                wait_until(lambda: scada.messages)
                for _ in range(options.repeats):
                    shutil.rmtree(out)
                    began = time.monotonic()
                    pull()
                    ended = time.monotonic()
                    time.sleep(ended - began)
                    pulling.append((began, ended))
                    idle.append((ended, time.monotonic()))

    heading = f"{DAYS} days of {SENSOR_COUNT} simulated sensors, every {options.step:g} s: {size / 1e6:.0f} MB"
    times = spread([end - start for start, end in pulling])
    pulls = [("The first pull", times, f"{first_bytes / 1e6:.1f} MB", f"{agent_cpu:.1f}")]
    pulls.append(("Again, with nothing new", f"{again_seconds:.2g}", f"{again_bytes / 1e3:.1f} kB", ""))
    print_table((heading, "Seconds", "Sent", "Agent's CPU, s"), pulls)
    latencies = []
    for subject, topic in (("Agent", EVENTS), ("Bare paho relay", RELAYED)):
        for when, periods in (("with no pull", idle), ("during a pull", pulling)):
            delays = alarm_delays(scada, topic, gateway, periods)
            median, worst = np.percentile(delays, [50, 99])
            latencies.append((f"{subject}, {when}", len(delays), f"{median:.1f}", f"{worst:.1f}"))
    print_table((f"Alarm latency at {ROWS_A_SECOND} rows/s", "Alarms", "Median, ms", "p99, ms"), latencies)


if __name__ == "__main__":
    main()
