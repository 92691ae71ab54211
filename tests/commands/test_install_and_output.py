"""An install without torch, and an output folder that may not be written."""

import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle.folder import check_replaceable
from foreshock_trainer.workflows.fleet.train import check_fleet_folder
from support.commands import save
from support.machines import failing, history_of

NOBODY = 65_534
WITHOUT_TORCH = """
import importlib.abc, sys

class NoTorch(importlib.abc.MetaPathFinder):
    def find_spec(self, name, *_):
        if name == "torch":
            raise ModuleNotFoundError(name=name)

sys.meta_path.insert(0, NoTorch())
import click
from foreshock_trainer import api, cli
for name in cli.foreshock.list_commands(None):
    cli.foreshock.get_command(click.Context(cli.foreshock), name)
print("loaded")
cli.main()
"""


def test_every_command_loads_without_torch_and_one_that_needs_it_says_what_to_install(tmp_path):
    history = save(history_of(*failing(12)), tmp_path / "line.csv")
    arguments = ["train", history, "--failure", "y", "--method", "paper", "--out", tmp_path / "line"]
    done = subprocess.run([sys.executable, "-c", WITHOUT_TORCH, *arguments], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "loaded\n"), done.stderr
    assert "needs torch, which comes with foreshock[trainer]" in done.stderr
    assert not (tmp_path / "line").exists()


@contextmanager
def as_an_ordinary_user():
    """Root may write anywhere."""
    is_root = os.geteuid() == 0
    if is_root:
        os.setresuid(NOBODY, NOBODY, 0)
    try:
        yield
    finally:
        if is_root:
            os.setresuid(0, 0, 0)


@pytest.mark.parametrize("mode", [0o555, 0o000])
@pytest.mark.parametrize("check", [check_replaceable, check_fleet_folder])
def test_a_read_only_folder_is_named_with_the_remedy(check, mode):
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o777)
        folder = Path(name).resolve() / "archive"
        folder.mkdir(mode)
        for out in (folder, folder / "site" / "pump"):
            with as_an_ordinary_user(), pytest.raises(InputError) as refusal:
                check(out)
            assert str(refusal.value).startswith(
                f"{out}: cannot be written, as {folder} is not a writable folder. Give"
            )
