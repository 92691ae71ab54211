"""Real time, real processes: how soon people are told, and whether anything is lost or sent twice."""

import signal
import time
from contextlib import ExitStack

from benchmarks.agent_rig import workbench
from benchmarks.console import console_process
from benchmarks.timing import print_table
from support.agents import AgentProcess, asset, write_config
from support.brokers import LOOPBACK, Client, wait_until
from support.bundles import faulty_rows, write_small_bundle
from support.receivers import MailServer, Webhook

RECEIVERS_DOWN_SECONDS = 60
SENDING_SECONDS = 3  # a kill between a receiver's taking a message and its saying so would repeat that message
REPEAT_WAIT_SECONDS = 35  # longer than the slowest retry


def seconds_until_told(receivers, words):
    def is_told(receiver):
        return any(words in title for title in receiver.titles)

    began = time.monotonic()
    wait_until(lambda: all(map(is_told, receivers)), 300, f"a notification of {words}")
    return f"{time.monotonic() - began:.1f}"


def main():
    rows, table = faulty_rows(62), []
    with workbench() as (folder, port), Client(port) as gateway, Webhook() as hook, MailServer() as mail:
        write_small_bundle(folder / "pm1")
        (folder / "notify").write_text(f"{hook.url}\n{mail.url}")
        flags, receivers = ("--notify", folder / "notify"), (hook, mail)
        # With so long a keepalive the broker sends no last will, and only the heartbeat shows that the agent is frozen.
        broker = {"host": LOOPBACK, "port": port, "keepalive": 3600}
        assets = [asset(name, silence="1h") for name in ("pump", "fan")]
        with AgentProcess(write_config(folder, port, broker=broker, assets=assets)) as agent, ExitStack() as console:
            for name in ("pump", "fan"):
                gateway.publish_all(f"plant/{name}/sensors", rows[:50])
            console.enter_context(console_process(folder, port, *flags))
            gateway.publish_all("plant/pump/sensors", rows[50:])
            table.append(("From the faulty samples to both notifications, s", seconds_until_told(receivers, "pump")))

            for receiver in receivers:
                receiver.stop()
            gateway.publish_all("plant/fan/sensors", rows[50:])
            time.sleep(RECEIVERS_DOWN_SECONDS / 2)
            console.close()
            process, _ = console.enter_context(console_process(folder, port, *flags))
            time.sleep(RECEIVERS_DOWN_SECONDS / 2)
            for receiver in receivers:
                receiver.start()
            table.append(("From the receivers' return to what they missed, s", seconds_until_told(receivers, "fan")))

            agent.process.send_signal(signal.SIGSTOP)
            table.append(("From freezing the agent to both notifications, s", seconds_until_told(receivers, "edge1")))
            time.sleep(SENDING_SECONDS)
            process.kill()
            console.close()
            console.enter_context(console_process(folder, port, *flags))
            time.sleep(REPEAT_WAIT_SECONDS)
    table.append(
        ("Messages at the webhook and at the mail server, of 3 each", f"{len(hook.titles)}, {len(mail.titles)}")
    )
    print_table(("Two simulated machines", "One run"), table)


if __name__ == "__main__":
    main()
