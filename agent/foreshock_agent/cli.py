"""The `foreshock-agent` command. Each subcommand loads the heavy libraries only once it needs them."""

import logging
import sys
from collections.abc import Iterator
from pathlib import Path

import click
import msgspec

from foreshock_agent.command_line import aligned, run_command
from foreshock_agent.errors import InputError
from foreshock_agent.service import systemd
from foreshock_agent.service.status import Report, fetch_report
from foreshock_agent.times import parse_duration

_STALLED_SECONDS = 10

_config_option = click.option(
    "--config", "config_file", type=Path, required=True, metavar="FILE", help="The agent's settings."
)


@click.group()
@click.version_option(package_name="foreshock")
def foreshock_agent() -> None:
    """Early warning of machine failure: reads sensors over MQTT and publishes alarms."""


@foreshock_agent.command()
@_config_option
def run(config_file: Path) -> None:
    """Serve until SIGTERM. SIGHUP reloads the assets and their bundles."""
    signals = systemd.Signals()  # before the slow imports, so that an early SIGHUP does not end the process
    systemd.start_logging()
    from foreshock_agent.service.agent import Agent

    Agent(config_file, signals).run()


@foreshock_agent.command()
@_config_option
@click.option("--listen", default="5s", show_default=True, metavar="TIME", help="How long to wait for sensors.")
def check(config_file: Path, listen: str) -> None:
    """Try the settings, bundles and login, and say which sensors are heard."""
    from foreshock_agent.config import load_config
    from foreshock_agent.service.check import check

    logging.disable()  # the findings say it all
    config, seconds = load_config(config_file), parse_duration(listen, "utc", "--listen")
    click.echo(f"ok       Settings {config_file}")
    errors = []
    for finding in check(config, seconds):
        click.echo(f"{finding.level:8} {finding.text}")
        if finding.level == "error":
            errors.append(finding.text)
    if errors:
        raise InputError(errors[0] if len(errors) == 1 else f"{len(errors)} checks failed, first: {errors[0]}")


@foreshock_agent.command()
@_config_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def status(config_file: Path, as_json: bool) -> None:
    """Show the running agent's problems, counters and assets."""
    from foreshock_agent.config import load_config

    state_dir = Path(load_config(config_file).state_dir)
    try:
        report = fetch_report(state_dir)
    except PermissionError:
        raise InputError(f"{state_dir}: permission denied. Run this as the agent's user, or with sudo.") from None
    except (OSError, msgspec.DecodeError):
        click.echo(f"The agent is not running: nothing answers in {state_dir}.", err=True)
        sys.exit(1)
    click.echo(msgspec.json.encode(report) if as_json else "\n".join(_report_lines(report)))


def _report_lines(report: Report) -> Iterator[str]:
    agent = report.agent
    yield f"Agent {report.agent_id} ({agent.version}): {agent.status}, {agent.outbox} event(s) in the outbox"
    if report.seconds_since_progress > _STALLED_SECONDS:
        yield f"Problem: its main loop has stood still for {report.seconds_since_progress:.0f}s."
    yield from (f"Problem: {problem}" for problem in agent.problems)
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


def main() -> None:
    run_command(foreshock_agent)
