"""The verdict's first line, and the planted faults behind its promises."""

import dataclasses

import pytest
from msgspec.structs import replace

from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.spec import Budget, Training
from foreshock_agent.bundle.tags import Tag
from foreshock_trainer.data.dataset.answers import seconds
from foreshock_trainer.data.dataset.splits import keep_rows
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.data.settings.plan import make_plan
from foreshock_trainer.evaluate.alarms import said_of
from foreshock_trainer.evaluate.backtest import sensitivity
from foreshock_trainer.evaluate.backtest.fitness import headline
from foreshock_trainer.evaluate.backtest.planted import Planter, place_at
from foreshock_trainer.evaluate.backtest.wording import planted_sentences
from foreshock_trainer.stages.methods.fit import fit_detector
from foreshock_trainer.stages.preprocessing import preprocess
from support.bundles import small_spec
from support.machines import PUMP, pump

HISTORY = pump(3000)


@dataclasses.dataclass
class Tested:
    """The fields of a backtest's scores that the first line reads."""

    __test__ = False
    warning_time: float
    caught: int = 0
    failures: int = 0
    horizon: float = 10.0
    monitored_time: float = 1000.0


@pytest.mark.parametrize(
    ("verdict", "scores", "start"),
    [
        ("too_few_failures", Tested(0.0), "Fit to deploy, as it warned 0%"),
        ("too_few_failures", Tested(0.38), "Not fit to deploy, as it warned 38%"),
        ("too_few_failures", None, "Not known to be fit to deploy"),
        ("better_than_chance", Tested(0.38, 8, 9), "Not fit to deploy, as it warned 38%"),
        ("better_than_chance", Tested(0.38, 30, 31), "Fit to deploy, as it is better than chance: it caught 30 of 31"),
        ("no_better_than_chance", Tested(0.02, 0, 9), "Not fit to deploy as a warning of these failures"),
    ],
)
def test_the_first_line_says_whether_to_deploy_and_why(verdict, scores, start):
    assert headline(verdict, small_spec(), scores).startswith(start)


def test_a_blind_bundle_is_not_fit_and_one_within_the_engineers_budget_is():
    spec = small_spec()
    blind = replace(spec, training=Training(blind=spec.sensor_names))
    assert headline("too_few_failures", blind, Tested(0.0)).startswith("Not fit to deploy, as it is blind")
    generous = replace(spec, alarm=replace(spec.alarm, budget=Budget(warning_time=0.3)))
    assert headline("too_few_failures", generous, Tested(0.3)).startswith("Fit to deploy")


@pytest.fixture(scope="module")
def fitted():
    """Its conditions are inferred, so its sensors predict and drag each other."""
    plan = make_plan(HISTORY, TrainOptions(sheet={"bearing": Tag(bad="high")}), ReadOptions())
    data = preprocess(HISTORY, plan)
    return fit_detector(data, plan).spec, data


@pytest.mark.parametrize("name", ["bearing", "winding1", "winding2"])
def test_a_planted_fault_counts_only_if_the_whole_bundle_tells_of_it(fitted, name):
    spec, data = fitted
    bundle, outcomes = Bundle(spec), []
    planter = Planter(spec, bundle.kernel_model, data.timeline, spec.sensor_names.index(name))
    place = place_at(bundle.kernel_model, data.timeline, 2000, 400)
    for size in (0.05, 15.0, -15.0):
        faulty = dataclasses.replace(HISTORY, values=HISTORY.values.copy())
        faulty.values[2000:, PUMP.index(name)] += size
        findings = said_of(bundle, keep_rows(faulty, faulty.times < faulty.times[2400])).findings
        told = [each for each in findings if each.is_told and seconds(each.time) >= faulty.times[2000]]
        outcomes.append(any(each.sensors[0].name == name for each in told))
        assert planter.is_told(place, size, is_drift=False) == outcomes[-1]
    assert outcomes == [False, True, spec.tag(name).bad != "high"]


def test_a_bundle_that_is_deaf_for_all_its_bands_promises_nothing(fitted):
    spec, data = fitted
    deaf = replace(spec, alarm=replace(spec.alarm, on_delay_rows=10_000))
    assert "bearing" in sensitivity.find_promises(spec, data).sensitivity
    promises = sensitivity.find_promises(deaf, data)
    assert (promises.sensitivity, "bearing" in promises.blind) == ({}, True)


def test_sizes_that_there_was_no_time_to_plant_are_said_to_be_calculated(fitted, monkeypatch):
    spec, data = fitted
    assert sensitivity.find_promises(spec, data).unplanted == 0
    monkeypatch.setattr(sensitivity, "_MOST_CELLS", 0)
    planted, calculated, *_ = planted_sentences(spec, sensitivity.find_promises(spec, data))
    assert planted.startswith("Faults of 1 of the 12 sizes")
    assert calculated.startswith("11 of the sizes are only calculated")
