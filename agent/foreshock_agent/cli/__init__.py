"""The `foreshock-agent` command. Each subcommand loads the heavy libraries only once it needs them."""

import importlib.util
import logging
import sys
from pathlib import Path

import click

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.terminal import run_command
from foreshock_agent.basics.times import parse_duration
from foreshock_agent.service import systemd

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
    # Where the trainer is installed too, numba would load SciPy's linear algebra: 17 MB that no kernel uses.
    sys.modules.setdefault("scipy", None)  # type: ignore[arg-type]
    from foreshock_agent.service.loop import Agent

    Agent(config_file, signals).run()


@foreshock_agent.command()
@_config_option
@click.option("--listen", default="5s", show_default=True, metavar="TIME", help="How long to wait for sensors.")
def check(config_file: Path, listen: str) -> None:
    """Try the settings, bundles and login, and say which sensors are heard."""
    from foreshock_agent.cli.check import check
    from foreshock_agent.runtime.config import load_config

    logging.disable()  # the results say it all
    config, seconds = load_config(config_file), parse_duration(listen, "utc", "--listen")
    click.echo(f"ok       Settings {config_file}")
    errors = []
    for result in check(config, seconds):
        click.echo(f"{result.level:8} {result.text}")
        if result.level == "error":
            errors.append(result.text)
    if errors:
        raise InputError(errors[0] if len(errors) == 1 else f"{len(errors)} checks failed, first: {errors[0]}")


@foreshock_agent.command()
@_config_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def status(config_file: Path, as_json: bool) -> None:
    """Show the running agent's problems, counters and assets."""
    from foreshock_agent.cli.status import show_status
    from foreshock_agent.runtime.config import load_config

    show_status(Path(load_config(config_file).state_dir), as_json)


@foreshock_agent.command()
@_config_option
def reload(config_file: Path) -> None:
    """Have the running agent reload its assets, and wait until it has."""
    from foreshock_agent.cli.status import reload_and_wait
    from foreshock_agent.runtime.config import load_config

    reload_and_wait(Path(load_config(config_file).state_dir))


def main() -> None:
    if sys.platform == "win32" or importlib.util.find_spec("fcntl") is None:
        click.echo("Error: foreshock-agent needs Linux. On this system, use `foreshock` as the workstation.", err=True)
        sys.exit(2)
    run_command(foreshock_agent)
