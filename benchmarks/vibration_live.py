"""The IMS run to failure, sent as waveforms to a real agent over a real broker."""

import argparse
import base64
from datetime import datetime
from pathlib import Path

from benchmarks.agent_rig import workbench
from benchmarks.timing import print_table
from benchmarks.vibration import waveforms
from foreshock_agent.basics.times import format_time
from support.agents import AgentProcess, write_config
from support.brokers import Client


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds waves_ims")
    records = list(waveforms(parser.parse_args().data / "waves_ims"))
    first, last = records[0][0], records[-1][0]
    shared = {"topic": "plant/rig", "encoding": "float32", "every": "1h", "rpm": first.numbers["rpm"]}
    channels = [{"name": name, "bearing": first.orders._asdict(), **shared} for name in ("bearing_1", "bearing_2")]
    with (
        workbench() as (folder, port),
        Client(port, "foreshock/#") as client,
        AgentProcess(write_config(folder, port, assets=[{"name": "rig", "waveforms": channels}])),
    ):
        for entry, recorded in records:
            payload = {"time": entry.time}
            for channel, (samples, sample_rate, *_) in zip(channels, recorded, strict=True):
                payload |= {channel["name"]: base64.b64encode(samples.tobytes()).decode(), "sample_rate": sample_rate}
            client.publish("plant/rig", payload)
        state = client.wait_for("foreshock/asset/rig/state", 300, time=format_time(last.time, "utc"))
        findings = client.received("foreshock/asset/rig/finding")
    rows = []
    for finding in (each for each in findings if each["state"] != "updated"):
        hours = (last.time - datetime.fromisoformat(finding["time"]).timestamp()) / 3600
        rows.append((f"{hours:.0f}", *(finding[field] for field in ("state", "cause", "part", "advice"))))
    print_table(("Hours before the last record", "Finding", "Cause", "Part", "Advice"), rows)
    print(f"{len({each['finding_id'] for each in findings})} finding(s) in all. Alarm at the end: {state['alarm']}.")


if __name__ == "__main__":
    main()
