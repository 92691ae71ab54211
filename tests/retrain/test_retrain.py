"""What retraining learns and when it refuses, with bundles written by hand. The whole way is in tests/site."""

import numpy as np
import pytest
from msgspec.structs import replace

from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.spec import Training
from foreshock_agent.messages.command import Command
from foreshock_agent.storage.command_log import Entry
from foreshock_trainer.data.history import History, ReadOptions
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.workflows.retrain.decision import Contender, decide
from foreshock_trainer.workflows.retrain.levels import at_level_of
from foreshock_trainer.workflows.retrain.pipeline import retrain
from foreshock_trainer.workflows.retrain.training_rows import Lessons, find_lessons
from support.bundles import START, write_level_bundle
from support.sites import at

ROWS = np.arange(4000)


@pytest.fixture
def old(tmp_path):
    return write_level_bundle(tmp_path / "old", rul=False, training=Training(START, START + 60 * 999, 1000))


def history(x1=0.0, x2=0.0, failed=ROWS < 0):
    values = np.random.default_rng(0).normal([10, 20, 30], 1, (len(ROWS), 3))
    values += np.column_stack(np.broadcast_arrays(x1, x2, 0 * ROWS))
    return History(START + 60.0 * ROWS, values, ("x1", "x2", "x3"), failed, ("",), np.array([0, len(ROWS)]), "utc", "t")


def ramp(first, last, size):
    return size * (ROWS - first) / (last - first) * ((first <= ROWS) & (last >= ROWS))


def between(first, last):
    return (first <= ROWS) & (last >= ROWS)


def command(row, action, **fields):
    return Entry(2, at(row), at(row), Command(str(row), action, **fields))


def label(raised, cleared, useful):
    entry = command(raised + 1, "label", alarm_id=str(raised), useful=useful)
    return replace(entry, raised=at(raised), cleared=cleared and at(cleared))


def assert_left_out(lessons, first, last):
    """All of the fault, and little else."""
    assert lessons.faulty[first : last + 1].all()
    assert lessons.faulty.sum() < 1.5 * (last - first) + 100


def test_healthy_rows_are_all_learnt(old):
    lessons = find_lessons(old, history(), [])
    assert (lessons.faulty.sum() < 20, lessons.moves) == (True, [])


@pytest.mark.parametrize(("size", "words"), [(12, "nobody has answered"), (2.5, "has not alarmed yet")])
@pytest.mark.parametrize("entries", [[], [command(3000, "shelve", duration="30d")]], ids=["unanswered", "shelved"])
def test_a_slow_fault_is_left_out_from_its_onset(old, size, words, entries):
    lessons = find_lessons(old, history(ramp(2500, 3999, size)), entries)
    assert_left_out(lessons, 2500, 3999)
    assert words in lessons.notes[-1]


def test_a_useful_alarm_is_left_out_and_a_false_one_is_learnt(old):
    rows = history(8.0 * between(1500, 1505), 8.0 * between(2500, 3999))
    assert_left_out(find_lessons(old, rows, []), 2500, 3999)
    lessons = find_lessons(old, rows, [label(1501, 1512, True), label(2501, None, True), label(2501, None, False)])
    assert_left_out(lessons, 1500, 1505)
    assert (lessons.false_alarms, lessons.excused) == ([slice(2501, 4000)], {"x2"})


@pytest.mark.parametrize("cleared", [2600, None])
def test_a_fault_that_grew_after_its_first_alarm_was_called_false_is_not_learnt(old, cleared):
    lessons = find_lessons(old, history(ramp(2000, 3999, 12)), [label(2400, cleared, False)])
    assert lessons.faulty[2601:].all()


def test_the_hour_before_a_failure_stays_in_to_be_learnt_as_its_warning(old):
    lessons = find_lessons(old, history(ramp(1500, 2000, 12), failed=ROWS == 2000), [label(1700, 2000, True)])
    assert (lessons.faulty[1500:1970].all(), lessons.faulty[1970:2001].any()) == (True, False)


@pytest.mark.parametrize("trained_until", [999, 3000], ids=["first", "again"])
def test_an_accepted_level_becomes_that_of_all_rows_and_a_later_fault_does_not(old, trained_until):
    sensors = list(old.spec.sensors)
    sensors[0] = replace(sensors[0], mean=10.0 + 8 * (trained_until > 2200))
    training = Training(START, START + 60 * trained_until, 1)
    bundle = Bundle(replace(old.spec, sensors=tuple(sensors), training=training))
    rows = history(8.0 * (ROWS >= 2000), 9.0 * (ROWS >= 3500))
    lessons = find_lessons(bundle, rows, [command(2200, "accept")])
    learnt = at_level_of(np.inf, rows, lessons.moves).values[~lessons.faulty]
    assert [move.sensor for move in lessons.moves] == ["x1"]
    assert len(learnt) > 3100
    assert learnt.mean(axis=0) == pytest.approx([18, 20, 30], abs=0.3)
    assert learnt.std(axis=0) == pytest.approx(1, abs=0.1)


def test_a_repaired_fault_is_left_out_and_moves_no_level(old):
    lessons = find_lessons(old, history(ramp(1500, 2500, 10)), [command(2500, "repaired")])
    assert_left_out(lessons, 1500, 2500)
    assert lessons.moves == []


@pytest.mark.parametrize(
    ("threshold", "objections"),
    [(6.0, []), (40.0, ["finds fewer", "finds no planted fault in 'x1'"]), (2.0, ["more false alarms", "for longer"])],
)
def test_a_deaf_or_a_noisy_bundle_is_refused(old, threshold, objections):
    new = Bundle(replace(old.spec, alarm=replace(old.spec.alarm, threshold=threshold)))
    decision = decide(Contender(old, history()), Contender(new, history()), ROWS > 3000, Lessons([], ROWS < 0))
    assert len(decision.objections) == len(objections)
    assert all(words in text for words, text in zip(objections, decision.objections, strict=True))


def test_where_failures_are_many_they_decide(old):
    rows = history(12.0 * (ROWS % 100 >= 85), failed=ROWS % 100 == 99)
    deaf = Bundle(replace(old.spec, alarm=replace(old.spec.alarm, threshold=99.0)))
    decision = decide(Contender(old, rows), Contender(deaf, rows), ROWS >= 2000, Lessons([], ROWS < 0))
    assert decision.table[-1] == ("Failures caught, of 20", "20", "0")
    assert decision.objections == ["it warns of the failures less well, by more than noise"]


def test_a_bundle_that_misses_a_confirmed_fault_or_loses_its_rul_is_refused(old, tmp_path):
    rows = history(5.0 * between(1500, 1700))
    lessons = find_lessons(old, rows, [label(1501, 1710, True)])
    deaf = Bundle(replace(old.spec, alarm=replace(old.spec.alarm, threshold=20.0)))
    decision = decide(Contender(write_level_bundle(tmp_path / "b"), rows), Contender(deaf, rows), ROWS > 3000, lessons)
    assert ("Confirmed faults found, of 1", "1", "0") in decision.table
    assert "labelled useful" in decision.objections[0]
    assert "no RUL model" in decision.objections[-1]


def test_a_slow_fault_that_load_hides_from_a_format_1_bundle_is_not_learnt(old):
    load = 15 * np.sin(ROWS / 23) + 9 * np.sin(ROWS / 7)
    rows = history(load, load + ramp(2500, 3999, 12))
    sensors = tuple(replace(each, scale=15.0, low=-99.0, high=99.0) for each in old.spec.sensors)
    first_release = Bundle(replace(old.spec, format=1, sensors=sensors))
    assert not find_lessons(first_release, rows, []).faulty[:3900].any()
    result = retrain(first_release, rows, [], TrainOptions(conditions="x1"), ReadOptions())
    assert "nobody has answered ('x2')" in result.notes[0]
    assert result.trained.fitted.spec.training.end < START + 60 * 2500


def test_with_nothing_new_that_is_healthy_nothing_is_trained(old):
    rows = history(9.0 * (ROWS > 1010))
    result = retrain(old, rows, [], TrainOptions(), ReadOptions())
    assert (result.trained, "too few healthy rows" in result.decision.objections[0]) == (None, True)
