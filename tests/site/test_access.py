"""The access list that is shipped, on a broker of SCADA's own, apart from the sensors'."""

import subprocess
from pathlib import Path

import pytest

from foreshock_agent.basics.errors import InputError
from support.agents import AgentThread, write_config
from support.brokers import LOOPBACK, Mosquitto
from support.bundles import write_small_bundle
from support.workstations import run

ACCESS_LIST = Path(__file__).parents[2] / "deploy" / "mosquitto.acl"


def test_the_workstation_may_pull_and_deploy_and_the_console_may_not(tmp_path, port, bundle, key):
    passwords, secret, access_list = tmp_path / "passwords", tmp_path / "secret", tmp_path / "acl"
    server = Mosquitto(tmp_path, f"password_file {passwords}\nacl_file {access_list}")
    access_list.write_text(ACCESS_LIST.read_text())
    secret.write_text("secret")
    passwords.write_text("foreshock:secret\nworkstation:secret\nconsole:secret\n")
    subprocess.run(["mosquitto_passwd", "-U", passwords], check=True, capture_output=True)
    output = {"host": LOOPBACK, "port": server.port, "username": "foreshock", "password_file": "secret"}
    config = write_config(tmp_path, port, output_broker=output, share_recordings=True, deploy_keys=["key.pub"])
    new = write_small_bundle(tmp_path / "new", threshold=7.0)
    commands = [("pull", "--out", tmp_path / "pulled"), ("deploy", new.path, "--key", key)]

    def run_as(user, command):
        return run(server.port, *command, "--asset", "pm1", "--username", user, "--password-file", secret)

    with server, AgentThread(config):
        for command in commands:
            with pytest.raises(InputError, match="does not let this login publish on 'foreshock-site/pm1/"):
                run_as("console", command)
        pulled, deployed = (run_as("workstation", command) for command in commands)
    assert "nothing recorded" in pulled
    assert new.model_id in deployed
