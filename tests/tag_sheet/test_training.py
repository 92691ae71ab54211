"""The engineer's loop: train, correct the sheet, train again."""

import csv
import shutil

import numpy as np
import pytest

from foreshock_agent.bundle.tags import Tag
from foreshock_trainer import api
from foreshock_trainer.cli.training_options import read_to_fit
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.data.progress import log
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.data.settings.plan import make_plan
from foreshock_trainer.workflows.fleet.units import unit_job
from foreshock_trainer.workflows.train.tags import warn_of_unused_edits
from support.bundles import START
from support.machines import noise

SHEET = """tag,description,units,role,high
X1,=Bearing,°C,watch,3
x2,,,condition,
x3,,,ignore,
time,,,ignore,
only in the agent,,bar,,7
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a history, and the bundle `pump` trained on it with SHEET."""
    folder = tmp_path_factory.mktemp("loop")
    with (folder / "history.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["time", "x1", "x2", "x3", "x4", "x5", "flat", "grade"])
        for row, values in enumerate(noise(400, 5).round(3)):
            writer.writerow([START + 60 * row, *values, 1, "AB"[row // 100 % 2]])
    (folder / "sheet.csv").write_text(SHEET)
    api.train(folder / "history.csv", folder / "pump", tags=folder / "sheet.csv", ignore="x5")
    return folder


def plan_for(folder, sheet=None, like=None, ignore=(), **flags):
    if sheet is not None:
        (folder / "other.csv").write_text(sheet)
    options = TrainOptions(tags=None if sheet is None else str(folder / "other.csv"), **flags)
    history, options, reading = read_to_fit([folder / "history.csv"], ReadOptions(ignore=ignore), options, like)
    return history, make_plan(history, options, reading)


def test_the_written_sheet_has_every_column_and_trains_the_same_bundle_again(folder):
    first = api.load_bundle(folder / "pump").spec
    assert (first.sensor_names, first.expected.conditions) == (("x1", "x2", "x4", "flat"), ("x2",))
    text = (folder / "pump" / "tags.csv").read_text()
    rows = {row["tag"]: row for row in csv.DictReader(text.splitlines())}
    roles = {name: row["role"] for name, row in rows.items()}
    assert roles == {"x1": "watch", "x2": "condition", "x4": "watch", "flat": "watch"} | dict.fromkeys(
        ["x3", "x5", "grade", "only in the agent"], "ignore"
    )
    assert (rows["x1"]["description"], rows["x1"]["high"], rows["only in the agent"]["high"]) == ("'=Bearing", "3", "7")
    (folder / "again").mkdir()
    for name in ("spec.yaml", "tags.csv"):
        (folder / "again" / name).write_bytes((folder / "pump" / name).read_bytes())
    again = api.train(folder / "history.csv", folder / "again", tags=folder / "again" / "tags.csv").spec
    assert (again.tags, again.sensors, again.alarm) == (first.tags, first.sensors, first.alarm)
    assert (folder / "again" / "tags.csv").read_text() == text


def test_edits_that_training_is_about_to_replace_unused_are_pointed_out(folder, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(log, "handlers", [caplog.handler])
    caplog.set_level("INFO", log.name)
    bundle = shutil.copytree(folder / "pump", tmp_path / "pump")
    spec = api.load_bundle(bundle).spec
    warn_of_unused_edits(bundle, spec)
    (bundle / "tags.csv").write_text(SHEET)
    warn_of_unused_edits(bundle, spec)
    assert caplog.text == ""
    (bundle / "tags.csv").write_text(SHEET.replace(",3", ",4"))
    warn_of_unused_edits(bundle, spec)
    assert "were not used" in caplog.text


def test_like_keeps_what_was_said_and_none_of_the_guesses(folder):
    history, plan = plan_for(folder, like=folder / "pump")
    assert (history.columns, plan.conditions) == (("x1", "x2", "x4", "flat"), ("x2",))
    assert plan.tags["x1"] == Tag(description="=Bearing", units="°C", role="watch", high=3)
    assert "x4" not in plan.tags


def test_a_new_sheet_or_flag_outranks_the_bundle(folder):
    history, plan = plan_for(folder, "tag,role\nx4,condition\n", like=folder / "pump")
    assert (history.columns, plan.conditions) == (("x1", "x2", "x3", "x4", "flat"), ("x4",))
    assert plan_for(folder, like=folder / "pump", conditions="x1")[1].conditions == ("x1",)


@pytest.mark.parametrize(
    ("sheet", "flag", "conditions"),
    [
        ("tag,role\nx1,watch\n", None, None),
        ("tag,role\nx1,condition\n", "x2", ("x2", "x1")),
        ("tag,role\nx1,watch\nx2,watch\nx3,ignore\nx4,watch\nx5,watch\nflat,watch\n", None, ()),
    ],
)
def test_named_conditions_are_the_only_ones(folder, sheet, flag, conditions):
    assert plan_for(folder, sheet, conditions=flag)[1].conditions == conditions


def test_a_condition_in_words_becomes_a_regime(folder):
    history, plan = plan_for(folder, "tag,role\ngrade,condition\n")
    assert plan.columns.regime == ("grade",)
    assert len(np.unique(history.values[:, history.columns.index("grade")])) == 2


@pytest.mark.parametrize(
    ("sheet", "flags", "error"),
    [
        ("tag,role\nx1,watch\nflta,watch\n", {}, "row 3, column 'tag'.*Did you mean 'flat'"),
        ("tag,high\ngrades,5\n", {}, "row 2, column 'tag'.*Did you mean 'grade'"),
        ("tag\nvoltage\n", {}, "no 'voltage'. Its columns are 'x1'"),
        ("tag\nx1\nX1\n", {}, "row 3.*names 'x1' too"),
        ("tag,role\nx1,watch\n", {"conditions": "x1"}, "role in the tag sheet is watch"),
        ("tag,role\nx1,condition\n", {"conditions": "none"}, "--conditions is none"),
        ("tag,role\nx1,ignore\n", {"ignore": ("x9",)}, "no column 'x9' for --ignore"),
    ],
)
def test_a_sheet_that_does_not_fit_is_refused(folder, sheet, flags, error):
    with pytest.raises(api.InputError, match=error):
        plan_for(folder, sheet, **flags)


def test_a_unit_of_a_fleet_is_trained_again_when_its_sheet_changes(folder):
    history, _ = plan_for(folder)
    sheets = [{"x1": Tag(high=high)} for high in (1, 1, 2)]
    jobs = [unit_job(history, "", TrainOptions(sheet=sheet), ReadOptions()) for sheet in sheets]
    assert jobs[0].checksum() == jobs[1].checksum() != jobs[2].checksum()
