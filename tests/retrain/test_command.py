"""`foreshock retrain` with the real trainer, on what the first release stored and on what a user excluded."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle import load_bundle
from foreshock_trainer.cli import retrain, train
from support.commands import save
from support.machines import history_of, noise
from support.sites import at

FIRST_RELEASE = Path(__file__).parents[1] / "fixtures" / "pump-v1"


def run(module, *arguments):
    return CliRunner().invoke(module.command, list(map(str, arguments)), catch_exceptions=False).stdout


def test_the_first_releases_bundle_is_not_replaced_by_one_that_knows_less(tmp_path):
    bundle = shutil.copytree(FIRST_RELEASE / "pump", tmp_path / "pump")
    before = {file.name: file.read_bytes() for file in bundle.iterdir()}
    said = run(retrain, bundle, FIRST_RELEASE / "recording", "--out", bundle)
    assert "Give the first history too" in said
    assert "it has no RUL model" in said.partition("Refused")[2]
    assert {file.name: file.read_bytes() for file in bundle.iterdir()} == before


def test_periods_that_were_excluded_are_asked_for_and_stay_out(tmp_path):
    values = noise(3000, 3)
    values[500:900, 0] += 2
    history, periods = save(history_of(values), tmp_path / "history.csv"), tmp_path / "bad.csv"
    periods.write_text(f"start,end\n{at(500)},{at(900)}\n")
    run(train, history, "--until", at(2000), "--exclude", periods, "--horizon", "45min", "--out", tmp_path / "old")
    arguments = (tmp_path / "old", history, "--out", tmp_path / "new")
    with pytest.raises(InputError, match=r"less those in bad\.csv"):
        run(retrain, *arguments)
    assert "Kept" in run(retrain, *arguments, "--exclude", periods)
    new = load_bundle(tmp_path / "new").spec
    assert (new.horizon, np.abs(new.sensors[0].mean) < 0.1, new.training.rows > 2000) == (2700, True, True)
