"""The console with 1,000 assets: how soon its first screen is there, and how soon a new alarm shows on it."""

import argparse
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from benchmarks.agent_rig import Firehose, cpu_seconds, megabytes, simulated_rows, workbench, write_lstm_bundle
from benchmarks.timing import print_table, spread
from support.agents import AgentProcess, asset, expected_events, write_config
from support.brokers import LOOPBACK
from support.browsers import chromium

SENSOR_COUNT, LOADS = 8, 5
FIRST_FAULT, FAULT_EVERY = 40, 3  # in rows, which are seconds
# Notes when each machine first has a row in the work list, once that has been painted.
WATCH = """() => {
  window.shownAt = {};
  new MutationObserver(() => {
    for (const name of document.querySelectorAll(".finding .name a"))
      requestAnimationFrame(() => setTimeout(() => (shownAt[name.textContent] ??= Date.now() / 1000)));
  }).observe(document.getElementById("findings"), { childList: true, subtree: true });
}"""


@contextmanager
def console_process(folder, port, *more_flags):
    flags = ["--broker", f"{LOOPBACK}:{port}", "--port", "0", "--database", folder / "console.sqlite"]
    command = [sys.executable, "-m", "foreshock_trainer", "console", *flags, *more_flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, re.search(r"http\S+", process.stdout.readline())[0]
        finally:
            process.terminate()


def load_seconds(browser, address, count):
    """With an empty cache, until the screen has counted every asset and is painted."""
    with browser.new_page() as page:
        page.goto(address, wait_until="commit")
        page.wait_for_function(
            "(n) => document.getElementById('machines-title')?.textContent.includes(n)", arg=f"{count:,}"
        )
        return page.evaluate("() => new Promise((f) => requestAnimationFrame(() => f(performance.now() / 1000)))")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, default=1000)
    parser.add_argument("--alarms", type=int, default=20)
    options = parser.parse_args()
    count, length = options.assets, FIRST_FAULT + FAULT_EVERY * options.alarms + 5
    healthy = simulated_rows(length, SENSOR_COUNT, fault_every=10**6)
    rows = [healthy] * count
    faulty = {count - 1 - n * (count // options.alarms): FIRST_FAULT + n * FAULT_EVERY for n in range(options.alarms)}
    for number, onset in faulty.items():
        rows[number] = healthy[:onset] + [row | {"x1": row["x1"] + 40} for row in healthy[onset:]]
    assets = [asset(f"m{number}", publish_sensors="10s") for number in range(count)]
    messages = [(assets[n]["inputs"][0]["topic"], rows[n][row]) for row in range(length) for n in range(count)]
    packets = Firehose.encode(messages, qos=1)

    with workbench() as (folder, port), chromium() as browser, ThreadPoolExecutor() as pool:
        bundle = write_lstm_bundle(folder / "pm1", SENSOR_COUNT)
        with (
            AgentProcess(write_config(folder, port, assets=assets)),
            console_process(folder, port) as (console, address),
            Firehose(port) as hose,
        ):
            cpu_before, to_wall_clock = cpu_seconds(console), time.time() - time.monotonic()
            sending = pool.submit(hose.pace, packets, count)
            time.sleep(5)
            loads = [load_seconds(browser, address, count) for _ in range(LOADS)]
            page = browser.new_page()
            page.goto(address)
            page.evaluate(WATCH)
            sent_at = sending.result()
            page.wait_for_function(f"() => Object.keys(shownAt).length >= {len(faulty)}")
            shown_at = page.evaluate("shownAt")
            cpu, memory = 100 * (cpu_seconds(console) - cpu_before) / length, megabytes(console)

    delays, times = [], [row["time"] for row in healthy]
    for number in faulty:
        deciding = times.index(expected_events(bundle, rows[number])[0]["time"])
        delays.append(shown_at[f"m{number}"] - to_wall_clock - sent_at[deciding * count + number])
    table = [
        ("The first screen loads, s", spread(loads, 2)),
        ("From the deciding sample to the finding on the screen, s", spread(delays, 2)),
        ("The console's CPU, % of a core", f"{cpu:.0f}"),
        ("Its memory, MB", f"{memory:.0f}"),
    ]
    print_table((f"{count:,} simulated assets, {SENSOR_COUNT} sensors at 1 Hz", "Median (range)"), table)


if __name__ == "__main__":
    main()
