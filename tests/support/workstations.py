"""The workstation's end of a site: keys as ssh-keygen writes them, and its commands run in the test's process."""

from click.testing import CliRunner
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from foreshock_agent.mqtt.broker import BrokerSettings
from foreshock_trainer.cli import foreshock
from foreshock_trainer.workflows.site.link import Link
from support.brokers import LOOPBACK


def write_key(file, owner="ana@office"):
    """The private key's file. The public one is beside it."""
    key, form = Ed25519PrivateKey.generate(), serialization
    file.write_bytes(key.private_bytes(form.Encoding.PEM, form.PrivateFormat.OpenSSH, form.NoEncryption()))
    public = key.public_key().public_bytes(form.Encoding.OpenSSH, form.PublicFormat.OpenSSH)
    file.with_suffix(".pub").write_text(f"{public.decode()} {owner}\n")
    return file


def run(port, *arguments):
    """What the command prints. Bad input is raised as InputError."""
    arguments = [*map(str, arguments), "--broker", f"{LOOPBACK}:{port}"]
    return CliRunner().invoke(foreshock, arguments, catch_exceptions=False).stdout


def link_to(port, **settings):
    return Link(BrokerSettings(LOOPBACK, port, **settings))
