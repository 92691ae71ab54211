"""`foreshock round`: pull, retrain and deploy, for every asset of a site."""

from functools import partial
from pathlib import Path

import click

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.terminal import aligned
from foreshock_agent.mqtt.broker import BrokerSettings
from foreshock_trainer.cli.broker_options import broker_options
from foreshock_trainer.cli.site_options import (
    assets_option,
    assets_to_visit,
    key_option,
    prefix_option,
    raise_failures,
    signer,
)
from foreshock_trainer.workflows.site.link import Link
from foreshock_trainer.workflows.site.rounds import pull_all, retrain_and_deploy


@click.command("round")
@click.argument("site", metavar="SITE", type=Path)
@broker_options
@key_option
@assets_option
@prefix_option
def command(site: Path, broker: BrokerSettings, signing_key: Path, assets: tuple[str, ...], topic_prefix: str) -> None:
    """Pull each asset to SITE/recordings, retrain SITE/bundles/NAME, and deploy the result if it is no worse."""
    if not site.is_dir():
        raise InputError(f"{site}: no such folder. Give the one that holds `bundles` and `recordings`.")
    site, sign, connect = site.absolute(), signer(signing_key), partial(Link, broker, topic_prefix)
    with connect() as link:
        visits = pull_all(link, assets_to_visit(link, assets), site / "recordings")
    rows = [("asset", "pulled", "outcome", "runs", "remark")]
    for visit in visits:
        if visit.pulled:
            retrain_and_deploy(visit, site, connect, sign)
        rows.append((visit.asset, str(visit.pulled or "-"), visit.outcome, visit.model or "-", visit.remark))
    click.echo(aligned(rows))
    raise_failures(visits)
