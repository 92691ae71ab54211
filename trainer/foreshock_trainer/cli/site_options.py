"""What `pull`, `deploy` and `round` share."""

import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import click

from foreshock_agent.basics.errors import InputError
from foreshock_agent.runtime.config import is_valid_name
from foreshock_trainer.workflows.site.deploy import Signer
from foreshock_trainer.workflows.site.link import Link
from foreshock_trainer.workflows.site.rounds import Visit


def _checked_prefix(_context: click.Context, _flag: click.Parameter, prefix: str) -> str:
    if prefix.startswith("$") or not all(map(is_valid_name, prefix.split("/"))):
        raise InputError(f"--topic-prefix: {prefix!r} cannot start a topic. Give the agents' topic_prefix.")
    return prefix


def check_asset_name(name: str) -> None:
    if not is_valid_name(name):
        raise InputError(f"--asset: {name!r} is not an asset's name. Give the `name` from its agent's settings.")


prefix_option = click.option(
    "--topic-prefix", default="foreshock", show_default=True, callback=_checked_prefix, help="The agents' topic_prefix."
)
assets_option = click.option(
    "--asset", "assets", multiple=True, metavar="NAME", help="Only this asset. It may be repeated.  [default: all]"
)
key_option = click.option(
    "--key", "signing_key", required=True, type=Path, metavar="FILE", help="A private Ed25519 key from ssh-keygen."
)


def signer(signing_key: Path) -> Signer:
    from foreshock_agent.site.keys import read_private_key, sign  # `pull` has no need of the library

    def ask_passphrase() -> str:
        if not sys.stdin.isatty():
            raise InputError(
                f"{signing_key}: has a passphrase, and there is no terminal to ask on. Use a key with none."
            )
        return str(click.prompt(f"Passphrase of {signing_key}", hide_input=True, err=True))

    return partial(sign, key=read_private_key(signing_key, ask_passphrase))


def assets_to_visit(link: Link, named: Sequence[str]) -> list[str]:
    """Those that are named, which must then be shared, or else all that the broker knows."""
    for name in named:
        check_asset_name(name)
        link.survey.check_shares_recordings(name)
    assets = list(dict.fromkeys(named)) or sorted(link.survey.assets)
    if not assets:
        raise InputError("The broker knows of no asset. Check --topic-prefix and the login, or name one with --asset.")
    if all(map(link.survey.keeps_recordings_private, assets)):
        link.survey.check_shares_recordings(assets[0])
    return assets


def raise_failures(visits: Sequence[Visit]) -> None:
    failed = [f"{visit.asset!r}: {visit.remark}" for visit in visits if visit.outcome == "failed"]
    if failed:
        raise InputError("\n".join([f"{len(failed):,} of {len(visits):,} asset(s) failed.", *failed]))
