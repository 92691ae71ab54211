"""`foreshock pull`: the agents' recordings and answers, brought through the broker."""

from pathlib import Path

import click

from foreshock_agent.basics.terminal import aligned
from foreshock_agent.mqtt.broker import BrokerSettings
from foreshock_trainer.cli.broker_options import broker_options
from foreshock_trainer.cli.site_options import assets_option, assets_to_visit, prefix_option, raise_failures
from foreshock_trainer.workflows.site.link import Link
from foreshock_trainer.workflows.site.pull import folder_name
from foreshock_trainer.workflows.site.rounds import pull_all


@click.command("pull")
@broker_options
@click.option("--out", required=True, type=Path, metavar="FOLDER", help="Each asset's history goes to FOLDER/NAME.")
@assets_option
@prefix_option
def command(broker: BrokerSettings, out: Path, assets: tuple[str, ...], topic_prefix: str) -> None:
    """Bring what is new of the assets' recordings and answers. The agent needs `share_recordings: true`."""
    with Link(broker, topic_prefix) as link:
        visits = pull_all(link, assets_to_visit(link, assets), out)
    rows = [("asset", "pulled", "history")]
    for visit in visits:
        if visit.pulled is None:
            rows.append((visit.asset, visit.outcome, visit.remark))
        elif visit.pulled.on_agent:
            rows.append((visit.asset, str(visit.pulled), str(out / folder_name(visit.asset))))
        else:
            rows.append((visit.asset, str(visit.pulled), "It needs `record` in its settings, and samples."))
    click.echo(aligned(rows))
    raise_failures(visits)
