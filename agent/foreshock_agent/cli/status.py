"""The commands that speak to a running agent: `status` and `reload`."""

import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click
import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.terminal import aligned
from foreshock_agent.messages.finding import Finding
from foreshock_agent.messages.wording import reading_text
from foreshock_agent.status.report import Report, agent_pid, fetch_report

_STALLED_SECONDS = 10  # the loop reports its progress every second
_RELOAD_POLL_SECONDS = 0.25  # each report costs the agent a little


def show_status(state_dir: Path, as_json: bool) -> None:
    with _reaching_agent(state_dir):
        report = fetch_report(state_dir)
    click.echo(msgspec.json.encode(report) if as_json else "\n".join(_report_lines(report)))


def reload_and_wait(state_dir: Path) -> None:
    with _reaching_agent(state_dir):
        before = fetch_report(state_dir).agent.counters["reloads"]
        if not (pid := agent_pid(state_dir)):
            raise InputError(f"{state_dir}: the agent runs in another container. Run this there.")
        os.kill(pid, signal.SIGHUP)
        while (report := fetch_report(state_dir)).reloading or report.agent.counters["reloads"] == before:
            time.sleep(_RELOAD_POLL_SECONDS)
    if report.refusals:
        raise InputError("\n".join(report.refusals))
    click.echo(f"Reloaded: running {len(report.assets)} asset(s).")


@contextmanager
def _reaching_agent(state_dir: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise InputError(f"{state_dir}: permission denied. Run this as the agent's user, or with sudo.") from None
    except (OSError, msgspec.DecodeError):
        click.echo(f"The agent is not running: nothing answers in {state_dir}.", err=True)
        sys.exit(1)


def _report_lines(report: Report) -> Iterator[str]:
    agent = report.agent
    yield f"Agent {report.agent_id} ({agent.version}): {agent.status}, {agent.outbox} event(s) in the outbox"
    if report.seconds_since_progress > _STALLED_SECONDS:
        yield f"Problem: its main loop has stood still for {report.seconds_since_progress:.0f}s."
    yield from (f"Problem: {problem}" for problem in agent.problems)
    yield from (f"Note: {caveat}" for caveat in report.caveats)
    yield "Counters: " + (", ".join(f"{name} {count}" for name, count in agent.counters.items() if count) or "all 0")
    yield ""
    rows: list[tuple[str, ...]] = [
        ("asset", "health", "alarm", "last row", "wmd", "threshold", "rul", "sensors at fault")
    ]
    for name, asset in report.assets.items():
        state = asset.state
        rul = state["rul"] and "{median:g} {unit}".format(**state["rul"])
        faults = state["faults"] | dict.fromkeys(state["out_of_range"], "out of range")
        cells = [name, state["health"], "ALARM" if state["alarm"] else "no", state["time"], state["wmd"]]
        cells += [state["threshold"], rul, ", ".join(f"{sensor} {fault}" for sensor, fault in faults.items())]
        rows.append(tuple("-" if cell is None else str(cell) for cell in cells))
    yield aligned(rows)
    if findings := list(_finding_rows(report)):
        yield ""
        yield aligned([("asset", "finding", "severity", "part", "cause", "since", "reading", "answer"), *findings])


def _finding_rows(report: Report) -> Iterator[tuple[str, ...]]:
    for name, asset in report.assets.items():
        for each in msgspec.convert(asset.state.get("findings", ()), list[Finding]):
            reading = reading_text(each.sensors[0]) if each.sensors else "-"
            about = each.finding_id, each.severity, each.part or "-", each.cause, str(each.since)
            yield name, *about, reading, _answer(each)


def _answer(finding: Finding) -> str:
    if finding.shelved_until is not None:
        return f"shelved until {finding.shelved_until}"
    return "-" if finding.acknowledged_by is None else "acknowledged"
