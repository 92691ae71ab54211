"""What waveforms cost: the features beside their twin, the agent's CPU for each, and another asset's wait."""

import json
import statistics
import threading
import time

import numpy as np

from benchmarks.agent_rig import cpu_seconds, megabytes, workbench
from benchmarks.timing import print_table, spread
from foreshock_kernels.vibration.features import Orders, analyse
from foreshock_trainer.workflows.vibration.simulation import Defect, Machine, simulate
from support.agents import AgentProcess, write_config
from support.brokers import Client
from support.vibration_twin import twin_features

RATE, RPM, ORDERS = 25_600.0, 1482.0, Orders(3.585, 5.415, 2.357, 0.398)
SAMPLES = simulate(Machine(gear_mesh=0.2, hum=0.02), np.random.default_rng(0), Defect(ORDERS.outer, 0.05)).astype("<f4")
PAYLOADS = {"Raw": SAMPLES.tobytes(), "A JSON array": json.dumps(SAMPLES.astype(float).round(5).tolist()).encode()}
LONGEST = json.dumps(np.tile(SAMPLES, 60).astype(float).round(5).tolist()).encode()
LOADS = {  # each with its topic, payload and pause
    "50 JSON waveforms a second that the agent does not take": ("plant/other", PAYLOADS["A JSON array"], 0.02),
    "50 that it takes": ("plant/fan0", PAYLOADS["A JSON array"], 0.02),
    f"One of {len(LONGEST) / 2**20:.0f} MiB each second": ("plant/fan0", LONGEST, 1.0),
}
CHANNELS, TURNS, ALARMS = 50, 10, 80
TAGS = ALARMS * len(LOADS)


def milliseconds_of_cpu(features, calls=30):
    start = time.process_time()
    for _ in range(calls):
        features(SAMPLES, RATE, RPM, ORDERS)
    return 1000 * (time.process_time() - start) / calls


def kernels():
    analyse(SAMPLES, RATE, RPM, ORDERS)
    runs = [(milliseconds_of_cpu(analyse), milliseconds_of_cpu(twin_features)) for _ in range(9)]
    own, twin = zip(*runs, strict=True)
    row = (spread(own), spread(twin), spread([slow / quick for quick, slow in runs]))
    print_table(("All features of 1 s at 25.6 kHz, ms of CPU", "NumPy and SciPy twin", "Times as fast"), [row])


def alarm_waits(client, rows):
    """The milliseconds from a row to its finding. In each row one more tag passes its limit."""
    waits, arrived = [], threading.Event()
    client.paho.message_callback_add("foreshock/asset/tank/finding", lambda *_: arrived.set())
    for number in rows:
        levels = {f"level{tag}": 100 * (tag <= number) for tag in range(TAGS)}
        arrived.clear()
        start = time.perf_counter()
        client.publish("plant/tank", {"time": 1e9 + number, **levels})
        assert arrived.wait(30)
        waits.append(1000 * (time.perf_counter() - start))
        time.sleep(0.03)
    return f"{statistics.median(waits[1:]):.1f}", f"{np.percentile(waits[1:], 99):.1f}"


def agent():
    channel = {"name": "de", "sample_rate": RATE, "encoding": "float32", "rpm": RPM, "bearing": ORDERS._asdict()}
    fans = [{"name": f"fan{n}", "waveforms": [channel | {"topic": f"plant/fan{n}"}]} for n in range(CHANNELS)]
    tank = {"name": "tank", "tags": "tags.csv", "inputs": [{"topic": "plant/tank"}]}
    costs, waits = [], []
    with workbench() as (folder, port), Client(port, "foreshock/asset/tank/#") as client, Client(port) as gateway:
        (folder / "tags.csv").write_text("tag,high\n" + "".join(f"level{tag},50\n" for tag in range(TAGS)))
        with AgentProcess(write_config(folder, port, assets=[tank, *fans])) as running:
            for name, payload in PAYLOADS.items():
                before = cpu_seconds(running.process)
                for number in range(CHANNELS * TURNS):
                    gateway.publish(f"plant/fan{number % CHANNELS}", payload)
                    time.sleep(0.01)
                wait_until_read(running, gateway)
                each = (cpu_seconds(running.process) - before) / (CHANNELS * TURNS)
                costs.append((name, f"{1000 * each:.1f}", f"{60 / each:,.0f}", f"{megabytes(running.process):.0f}"))
            for turn, (name, load) in enumerate(LOADS.items()):
                done = threading.Event()
                (sender := threading.Thread(target=send_until, args=(gateway, done, *load))).start()
                waits.append((name, *alarm_waits(client, range(turn * ALARMS, (turn + 1) * ALARMS))))
                done.set()
                sender.join()
    print_table(("Payload", "The agent's ms of CPU", "Channels to a core, at one a minute", "Memory, MB"), costs)
    print_table(("Another asset's finding, beside", "Median, ms", "99th percentile"), waits)


def wait_until_read(agent, gateway):
    """Waveforms are taken in order, so the problem of a last, empty one shows that all have been."""
    agent.wait_for(lambda report: not any("too short" in each for each in report.agent.problems), timeout=300)
    gateway.publish("plant/fan0", b"")
    agent.wait_for(lambda report: any("too short" in each for each in report.agent.problems), timeout=300)


def send_until(gateway, done, topic, payload, pause):
    while not done.is_set():
        gateway.publish(topic, payload)
        done.wait(pause)


if __name__ == "__main__":
    kernels()
    agent()
