import json
import os
import shutil
from pathlib import Path

import pytest

from foreshock_agent.api import InputError, load_bundle
from foreshock_agent.bundle import write_bundle
from foreshock_trainer.api import alarms
from support.bundles import small_spec, write_small_bundle
from support.kills import copies_at_each_disk_step

FIXTURE = Path(__file__).parents[1] / "fixtures" / "bundle-v1"


@pytest.fixture
def folder(tmp_path):
    write_small_bundle(tmp_path / "pm1", spec=small_spec)
    return tmp_path / "pm1"


def edit(folder, change):
    (folder / "spec.yaml").write_text(change((folder / "spec.yaml").read_text()))


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("format: 3", "format: 4", "format 4 is newer"),
        ("kind: change", "kind: chance", "'chance' is none of change"),
        ("format: 3", "", "format version is missing"),
        ("threshold: 6.0", "threshold: -1", "threshold"),
        ("threshold: 6.0", "threshold: .nan", "threshold"),
        ("threshold: 6.0", "treshold: 6.0", "treshold"),
        ("    x1: 1.0", "    x9: 1.0", "x9"),
        ("[0.6666666666666666, 0.0, 0.0]", "[0.6, 0.0]", "needs 3 rows of 3"),
        ("[0.6666666666666666, 0.0, 0.0]", "[-1.0, 0.0, 0.0]", "positive definite"),
        ("steps: 6", "steps: 7", "does not run on the spec's inputs"),
    ],
)
def test_a_damaged_spec_is_refused_with_the_reason(folder, old, new, reason):
    edit(folder, lambda text: text.replace(old, new))
    with pytest.raises(InputError, match=reason):
        load_bundle(folder)


def test_a_spec_cut_short_anywhere_is_refused(folder):
    lines = (folder / "spec.yaml").read_text().splitlines(keepends=True)
    for count in range(len(lines)):
        (folder / "spec.yaml").write_text("".join(lines[:count]))
        with pytest.raises(InputError):
            load_bundle(folder)


def test_another_or_a_missing_model_is_refused(folder):
    (folder / "rul.onnx").write_bytes((FIXTURE / "line" / "rul.onnx").read_bytes())
    with pytest.raises(InputError, match="SHA-256"):
        load_bundle(folder)
    (folder / "rul.onnx").unlink()
    with pytest.raises(InputError, match=r"rul\.onnx: cannot be read"):
        load_bundle(folder)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spec_saved_by_a_windows_editor_is_the_same_model(folder, encoding):
    before, file = load_bundle(folder).model_id, folder / "spec.yaml"
    file.write_bytes(("# geprüft\n" + file.read_text()).replace("\n", "\r\n").encode(encoding))
    assert load_bundle(folder).model_id == before


def test_an_edited_threshold_is_taken_and_names_another_model(folder):
    before = load_bundle(folder)
    edit(folder, lambda text: text.replace("threshold: 6.0", "threshold: 9"))
    assert load_bundle(folder).spec.alarm.threshold == 9
    assert load_bundle(folder).model_id != before.model_id


def test_writing_replaces_the_model_and_keeps_the_users_files(folder):
    (folder / "notes.txt").write_text("mine")
    write_bundle(folder, small_spec(), None)
    assert sorted(path.name for path in folder.iterdir()) == ["notes.txt", "replaced", "spec.yaml"]


def test_each_bundle_that_is_replaced_is_kept(folder):
    first = load_bundle(folder).model_id
    write_bundle(folder, small_spec(), None)
    second = load_bundle(folder).model_id
    write_bundle(folder, small_spec(4), None)
    assert [load_bundle(kept).model_id for kept in sorted((folder / "replaced").iterdir())] == [first, second]


def test_a_state_folder_inside_the_bundle_stays_the_one_that_its_agent_has_open(folder):
    (folder / "state").mkdir()
    os.mkfifo(folder / "state" / "status")  # like the agent's socket, it cannot be copied
    with (folder / "state" / "journal").open("w") as journal:
        write_bundle(folder, small_spec(), None)
        journal.write("written afterwards")
    assert (folder / "state" / "journal").read_text() == "written afterwards"


@pytest.mark.parametrize("is_first", [False, True])
def test_a_writer_killed_at_any_step_leaves_a_whole_bundle_and_nothing_hidden(folder, tmp_path, monkeypatch, is_first):
    old, new = load_bundle(folder), load_bundle(FIXTURE / "line")
    model = (FIXTURE / "line" / "rul.onnx").read_bytes()
    if is_first:
        shutil.rmtree(folder)
    moments = copies_at_each_disk_step(monkeypatch, folder, tmp_path / "moments")
    write_bundle(folder, new.spec, model, {"report.html": "new"})
    monkeypatch.undo()

    found = [load_bundle(moment).model_id if (moment / "spec.yaml").exists() else None for moment in moments]
    assert list(dict.fromkeys(found)) == [None if is_first else old.model_id, new.model_id]
    for moment in moments:
        write_bundle(moment, small_spec(), None)
        assert not list(moment.rglob("*.unfinished"))
        assert all(load_bundle(kept) for kept in moment.glob("replaced/*"))
    assert not list(tmp_path.rglob(".*"))


def test_a_write_that_fails_leaves_the_old_bundle(folder):
    before = load_bundle(folder)
    with pytest.raises(InputError):
        write_bundle(folder, before.spec, b"not the model")
    assert load_bundle(folder).model_id == before.model_id
    assert list(folder.parent.iterdir()) == [folder]
    assert sorted(path.name for path in folder.iterdir()) == ["rul.onnx", "spec.yaml"]


def test_a_folder_of_other_things_is_not_written_over(tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(InputError, match="is not a bundle"):
        write_bundle(tmp_path, small_spec(), None)


def test_a_bundle_of_format_1_still_gives_its_events():
    """The fixture was trained on simulated rows, and uses every section of the format."""
    events = alarms(load_bundle(FIXTURE / "line"), FIXTURE / "rows.csv")
    stored = [json.loads(line) for line in (FIXTURE / "events.jsonl").read_text().splitlines()]
    assert [(e.id, e.state, e.time, e.reason) for e in events] == [
        (e["id"], e["state"], e["time"], e["reason"]) for e in stored
    ]
    assert [e.wmd for e in events] == pytest.approx([e["wmd"] for e in stored], rel=1e-4)
    medians = [e["rul"]["median"] for e in stored if e["rul"]]
    assert [e.rul.median for e in events if e.rul] == pytest.approx(medians, rel=1e-3)
