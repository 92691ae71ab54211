"""Most of the agent's tests run a bundle that is written by hand. It must stay like the one that `train` writes."""

from msgspec.structs import asdict

from foreshock_trainer.data.settings.options import TrainOptions
from support.bundles import default_spec
from support.machines import fit, history_of, noise


def switches(spec):
    sections = (spec, spec.detector, spec.alarm.budget)
    flags = [{name: value for name, value in asdict(each).items() if isinstance(value, bool)} for each in sections]
    statistics = [(each.kind, each.gain > 0, each.guard_gain > 0) for each in spec.detector.statistics]
    (part,) = spec.parts
    rule = (spec.alarm.clear_ratio, spec.alarm.budget.limit, spec.alarm.budget.pace)
    return spec.format, flags, statistics, [gain > 0 for gain in part.gains], rule


def test_the_shared_bundle_has_the_switches_that_train_sets():
    trained = fit(history_of(noise(3000, 3)), TrainOptions(horizon="30min")).spec
    assert switches(default_spec()) == switches(trained)
