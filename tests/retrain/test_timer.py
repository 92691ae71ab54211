"""The two timers: the one that retrains on the agent's PC, and the workstation's round."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from foreshock_trainer.cli import retrain, round
from support.commands import skip_unless_in_ci

DEPLOY = Path(__file__).parents[2] / "deploy"
UNITS = [*DEPLOY.glob("foreshock-retrain@.*"), *DEPLOY.glob("foreshock-round.*")]


@pytest.fixture(autouse=True)
def systemd():
    if not shutil.which("systemd-analyze"):
        skip_unless_in_ci("systemd-analyze is not installed")


def arguments_given(service, tmp_path, **environment):
    """Runs the unit's command as systemd would expand it, with a `foreshock` that only prints its arguments."""
    stand_in = tmp_path / "foreshock"
    stand_in.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    stand_in.chmod(0o755)
    (line,) = re.findall(r"^ExecStart=(.*)", service.read_text().replace("\\\n", " "), re.MULTILINE)
    command = []
    for word in shlex.split(line.replace("%S", "/var/lib")):
        if word == "$FLAGS":
            command += environment["FLAGS"].split()
        else:
            command.append(re.sub(r"\$\$|\$\{(\w+)\}", lambda found: environment[found[1]] if found[1] else "$", word))
    environment["PATH"] = f"{tmp_path}:{os.environ['PATH']}"
    return subprocess.check_output(command, env=environment, text=True).splitlines()[1:]


def test_systemd_has_nothing_to_say_about_the_timers_and_their_services():
    done = subprocess.run(["systemd-analyze", "verify", *UNITS], capture_output=True, text=True, check=True)
    assert "foreshock-r" not in done.stdout + done.stderr


@pytest.mark.parametrize("timer", ["foreshock-retrain@.timer", "foreshock-round.timer"])
def test_a_missed_month_is_made_up_with_no_delay_that_a_boot_would_start_again(timer):
    settings = re.findall(r"^\w+=.*", (DEPLOY / timer).read_text().partition("[Timer]")[2], re.MULTILINE)
    assert settings == ["OnCalendar=monthly", "Persistent=true", "WantedBy=timers.target"]


@pytest.mark.parametrize(
    ("instance", "name"),
    [("pump-2", "pump-2"), (r"pump\x2d2", "pump-2"), (r"K\xc3\xbchler\x20\x241\x27s", "Kühler $1's")],
)
def test_the_service_finds_an_asset_however_its_name_was_escaped(tmp_path, instance, name):
    service = DEPLOY / "foreshock-retrain@.service"
    assert 'Environment="INSTANCE=%I"' in service.read_text()
    unescaped = subprocess.check_output(["systemd-escape", "--unescape", instance], text=True).rstrip("\n")
    arguments = arguments_given(
        service, tmp_path, INSTANCE=unescaped, CACHE_DIRECTORY=str(tmp_path), FLAGS="--exclude a"
    )
    given = retrain.command.make_context("retrain", arguments).params
    assert given["folder"] == given["out"] == Path("/etc/foreshock/bundles", name)
    assert Path("/var/lib/foreshock/recordings", name) in given["paths"]
    assert given["exclude"] == "a"


def test_the_round_is_given_its_folder_and_its_key(tmp_path):
    service = DEPLOY / "foreshock-round.service"
    arguments = arguments_given(service, tmp_path, CREDENTIALS_DIRECTORY="/run/keys", FLAGS="--broker plant:1883")
    given = round.command.make_context("round", arguments).params
    assert (given["site"], given["signing_key"]) == (Path("/var/lib/foreshock-site"), Path("/run/keys/deploy-key"))
