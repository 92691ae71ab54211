"""`foreshock demo`: the whole path on simulated machines."""

import sys
from pathlib import Path

import click

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.terminal import aligned
from foreshock_agent.bundle.folder import check_replaceable
from foreshock_console.server import USUAL_PORT, running_console
from foreshock_console.store import Store
from foreshock_trainer.cli.console import until_stopped
from foreshock_trainer.evaluate.backtest.wording import sensitivity_table
from foreshock_trainer.workflows.demo import fan, machines, site
from foreshock_trainer.workflows.demo.broker import free_port
from foreshock_trainer.workflows.demo.live import Plant, running_plant
from foreshock_trainer.workflows.demo.machines import Machine
from foreshock_trainer.workflows.demo.outcome import line_outcome, pump_outcome
from foreshock_trainer.workflows.train.pipeline import REPORT_FILE

_AGENT_LOG = "agent.log"


@click.command("demo")
@click.option("--out", default="demo-output", type=Path, metavar="FOLDER", show_default=True, help="Where to write.")
@click.option("--serve", is_flag=True, help="Leave the machines running, with their console.")
@click.option("--port", type=click.IntRange(0, 65535), help=f"The console's port.  [default: {USUAL_PORT} if free]")
def command(out: Path, serve: bool, port: int | None) -> None:
    """Simulate a line and a pump, train on each, and replay unseen days to the real agent over a broker on loopback."""
    if sys.platform == "win32":
        raise InputError("The demo runs the agent, which needs Linux. The other commands run here.")
    if port is not None and not serve:
        raise InputError("--port is the console's. Give --serve too.")
    if port and free_port(port) != port:
        raise InputError(f"--port {port}: the console cannot listen there. Give another, or leave it out.")
    line, pump = machines.line(), machines.pump()
    for machine in (line, pump):
        check_replaceable(out / machine.name)
    click.echo("All data here is simulated.")
    for machine in (line, pump):
        _train(machine, out)
    if serve:
        _serve(line, pump, out, port)
        return
    assets = {machine.name: {"bundle": str((out / machine.name).resolve())} for machine in (line, pump)}
    with running_plant(assets, out / _AGENT_LOG) as plant:
        _play(plant, line, pump, out)
    click.echo("To see these machines in the console: foreshock demo --serve")


def _train(machine: Machine, out: Path) -> None:
    trained = machines.train_machine(machine, out)
    click.echo(f"\n{machine.about}\n{trained.verdict_text}\n")
    if table := sensitivity_table(trained.fitted.spec):
        click.echo(f"{aligned(table)}\n")


def _play(plant: Plant, line: Machine, pump: Machine, out: Path) -> None:
    table = aligned(line_outcome(plant.play(line.name, line.unseen)))
    click.echo(f"\nThe line's next {machines.LINE_LIVE_DAYS} days: alarms over MQTT, beside its failures\n{table}")
    story = pump_outcome(pump, plant.play(pump.name, pump.unseen))
    click.echo(f"\nThe pump's next {machines.PUMP_LIVE_DAYS} days\n{story}\n")
    for machine in (line, pump):
        click.echo(f"Report: {(out / machine.name / REPORT_FILE).resolve()}")


def _serve(line: Machine, pump: Machine, out: Path, port: int | None) -> None:
    sisters = site.sister_pumps()
    everyone = [*site.demo_machines(), *sisters]
    assets = {each.name: each.settings(out) for each in everyone} | {fan.NAME: fan.SETTINGS}
    with (
        until_stopped(),
        running_plant(assets, out / _AGENT_LOG) as plant,
        running_console(plant.broker, Store(None), port=free_port(USUAL_PORT) if port is None else port) as address,
    ):
        _play(plant, line, pump, out)
        site.catch_up(plant, sisters)
        running_fan, advice = fan.play_until(plant, sisters[0].now)
        click.echo(f"\nA fan with no training, from its raw vibration\n{advice}")
        click.echo("\nEach second is now a minute for the line, and ten for the others. Try answering an alarm.")
        click.echo(f"The console is at {address} (Ctrl+C stops it)")
        site.run_on(plant, [*everyone, running_fan])
