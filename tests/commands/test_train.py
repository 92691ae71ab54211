import json
import re
import subprocess
import sys

import numpy as np
import pytest

from foreshock_agent.runtime.config import load_config
from foreshock_trainer import api
from support.commands import foreshock, run_foreshock, save
from support.machines import failing, history_of, noise


@pytest.fixture
def healthy(tmp_path):
    return save(history_of(noise(3000)), tmp_path / "healthy.csv")


def test_a_history_without_failures_gives_an_alarm_without_rul_and_says_so(tmp_path, healthy):
    done = run_foreshock("train", healthy, "--out", tmp_path / "pump")
    assert "too few failures" in done.stdout
    assert "There is no RUL model" in done.stdout
    assert re.search(r"Smallest step found.*\nx1 +\d", done.stdout)
    assert "horizon 60min" in done.stderr
    files = sorted(path.name for path in (tmp_path / "pump").iterdir())
    assert files == ["agent.yaml", "report.html", "spec.yaml", "tags.csv"]
    assert api.load_bundle(load_config(tmp_path / "pump" / "agent.yaml").assets[0].bundle).spec.rul is None
    refused = run_foreshock("rul", tmp_path / "pump", healthy)
    assert (refused.returncode, "no RUL model" in refused.stderr) == (2, True)


def test_like_repeats_the_settings_and_flags_win_over_it(tmp_path, healthy):
    api.train(healthy, tmp_path / "old", ignore="x6", horizon="20min", settle="7min", false_alarms="3/day")
    foreshock("train", healthy, "--like", tmp_path / "old", "--warning-time", "5%", "--out", tmp_path / "new")
    spec = api.load_bundle(tmp_path / "new").spec
    assert (spec.horizon, spec.settle, spec.alarm.budget.warning_time) == (1200, 420, 0.05)
    assert "x6" not in spec.sensor_names


@pytest.mark.parametrize(("method", "failures"), [("default", 5), ("paper", 8)])
def test_the_same_seed_gives_the_same_bundle(tmp_path, monkeypatch, method, failures):
    # A draw that the seed does not govern shows in the first steps, so the networks need not converge.
    monkeypatch.setattr("foreshock_trainer.stages.rul.paper.EPOCHS", 2)
    monkeypatch.setattr("foreshock_trainer.stages.rul.optimisation._MAX_STEPS", 50)
    values, failed = failing(failures)
    table = np.column_stack([values, failed])[np.flatnonzero(np.convolve(failed, np.ones(61), "same"))]
    for name in "ab":
        flags = {"failure": "y", "horizon": 8, "rul_cap": 8, "method": method, "seed": 3}
        assert api.train(table, tmp_path / name, columns=[*"abcdef", "y"], **flags).spec.rul
    for file in ("spec.yaml", "rul.onnx"):
        assert (tmp_path / "a" / file).read_bytes() == (tmp_path / "b" / file).read_bytes()


def test_excluded_periods_are_not_learnt_and_conditions_are_as_named(tmp_path):
    values = noise(3000)
    values[1000:2000, 1] += 30
    (tmp_path / "bad.csv").write_text("start,end\n2026-01-01 16:30,2026-01-02 09:30\n")
    history = save(history_of(values), tmp_path / "h.csv")
    foreshock("train", history, "--exclude", tmp_path / "bad.csv", "--conditions", "x5,x6", "--out", tmp_path / "b")
    spec = api.load_bundle(tmp_path / "b").spec
    assert (spec.sensors[1].scale, spec.expected.conditions) == (pytest.approx(1, abs=0.1), ("x5", "x6"))


def test_a_column_that_gives_the_label_away_is_pointed_out(tmp_path):
    values, failed = failing(4)
    values[:, 0] = failed
    done = run_foreshock(
        "train", save(history_of(values, failed), tmp_path / "h.csv"), "--failure=y", "--out", tmp_path / "b"
    )
    assert "'x1' gives the label away" in done.stderr


def test_wild_spells_and_an_unnamed_failure_column_are_pointed_out(tmp_path):
    values, failed = failing(4)
    values[50:53, 0] = -5000
    done = run_foreshock("train", save(history_of(values, failed), tmp_path / "h.csv"), "--out", tmp_path / "b")
    assert "wild values in 'x1', in 1 spell" in done.stderr
    assert "'y' is taken for a sensor" in done.stderr


def test_rows_too_far_apart_for_the_bundle_are_refused(tmp_path, healthy):
    api.train(healthy, tmp_path / "b")
    coarse = save(history_of(noise(100), times=1.7e9 + 300 * np.arange(100)), tmp_path / "coarse.csv")
    with pytest.raises(api.InputError, match="5min apart, but the bundle was trained on a row every 60s"):
        api.alarms(tmp_path / "b", coarse)


def test_compare_counts_failures_that_only_the_old_bundle_knows_of(tmp_path, healthy):
    history = save(history_of(*failing(4)), tmp_path / "h.csv")
    api.train(history, tmp_path / "old", failure="y")
    api.train(healthy, tmp_path / "new")
    assert (
        json.loads(foreshock("compare", tmp_path / "old", tmp_path / "new", history, "--json"))["new"]["failures"] == 4
    )


def test_backtest_prints_a_verdict_beside_the_baselines(tmp_path):
    history = save(history_of(*failing(5)), tmp_path / "history.csv")
    scores = json.loads(foreshock("backtest", history, "--failure", "y", "--horizon", "30min", "--json"))
    assert (scores["verdict"], len(scores["folds"])) == ("too_few_failures", 3)
    assert list(scores["baselines"]) == ["history", "hotelling", "paper", "limit"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--failure", "broken"], "broken"),
        (["--horizon", "soon"], "--horizon"),
        (["--until", "2026-01-01T00:10"], "too few"),
        (["--conditions", "weather"], "weather"),
        (["--method", "paper"], "learns from failures"),
    ],
)
def test_bad_flags_end_with_the_cause_and_no_bundle(tmp_path, healthy, flags, cause):
    done = run_foreshock("train", healthy, "--out", tmp_path / "b", *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "b").exists()


def test_without_the_extra_the_agent_loads_and_train_names_it(healthy):
    absent = "import sys; sys.modules.update(dict.fromkeys(['torch', 'scipy', 'polars', 'sklearn', 'rich', 'onnx']))"
    code = f"{absent}; import foreshock_agent.service.loop, foreshock_trainer.cli as cli; cli.main()"
    done = subprocess.run([sys.executable, "-c", code, "train", healthy, "--out=b"], capture_output=True, text=True)
    assert (done.returncode, "foreshock[trainer]" in done.stderr) == (2, True)
