"""`foreshock deploy`: a signed bundle, or a rollback, sent to an agent through the broker."""

from pathlib import Path

import click

from foreshock_agent.basics.errors import InputError
from foreshock_agent.mqtt.broker import BrokerSettings
from foreshock_trainer.cli.broker_options import broker_options
from foreshock_trainer.cli.site_options import check_asset_name, key_option, prefix_option, signer
from foreshock_trainer.workflows.site.deploy import deploy, roll_back
from foreshock_trainer.workflows.site.link import Link


@click.command("deploy")
@click.argument("folder", metavar="[BUNDLE]", required=False, type=Path)
@broker_options
@click.option("--asset", required=True, metavar="NAME", help="The asset that is to run it.")
@key_option
@click.option("--rollback", is_flag=True, help="With no BUNDLE: go back to the bundle before.")
@prefix_option
def command(
    folder: Path | None, broker: BrokerSettings, asset: str, signing_key: Path, rollback: bool, topic_prefix: str
) -> None:
    """Sign BUNDLE and send it to an asset's agent. This ends once the agent runs it, or has refused it."""
    if rollback == (folder is not None):
        raise InputError("Give either a BUNDLE to deploy or --rollback.")
    check_asset_name(asset)
    sign = signer(signing_key)
    with Link(broker, topic_prefix) as link:
        done = deploy(link, asset, folder, sign) if folder else roll_back(link, asset, sign)
    click.echo(f"Asset {asset!r} runs model {done.model}. {done.text}".strip())
