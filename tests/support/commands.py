"""The `foreshock` command, in a process of its own."""

import json
import os
import subprocess
import sys

import pytest

from foreshock_trainer.cli import main
from foreshock_trainer.data.history.export import write_csv
from support.forking import run_forked


def run_foreshock(*arguments, **options):
    """With any of `subprocess.run`'s options, it gets a new interpreter."""
    if not options:
        return run_forked(main, ["foreshock", *map(str, arguments)], timeout=500)
    command = [sys.executable, "-m", "foreshock_trainer", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=500, **options)


def foreshock(*arguments, **options):
    """Its standard output, once it has succeeded."""
    done = run_foreshock(*arguments, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def printed_events(*arguments):
    return [json.loads(line) for line in foreshock("alarms", *arguments).splitlines()]


def save(history, path):
    with path.open("wb") as file:
        write_csv(history, file)
    return path


def skip_unless_in_ci(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
