"""The alarm that comes from a machine's age and its recent failures."""

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.spec import Budget, FailureHistory
from support.bundles import default_spec
from support.machines import history_of, noise, offline_events

DUE_AGE = 300  # rows


def age_at_alarm(quiet_rows, keeps_baseline):
    """Of a machine that runs quietly, fails once, and runs on."""
    spec = default_spec(keeps_baseline=keeps_baseline)
    history = FailureHistory(per_age=1.0, per_failure=0.0, trigger=np.log1p(DUE_AGE).item(), width=0.01, reach=2.0)
    budget = Budget(false_alarm_every=1000 * spec.grid.step, limit=4.0, pace=1 / 3, ceiling=True)
    bundle = Bundle(replace(spec, alarm=replace(spec.alarm, history=history, budget=budget)))
    rows = quiet_rows + 2 * DUE_AGE
    machine = history_of([10, 20, 30] + 0.5 * noise(rows, sensors=3), failed=np.arange(rows) == quiet_rows)
    first = offline_events(bundle, machine)[0]
    assert first["reason"] == "history"
    return np.searchsorted(machine.times, np.datetime64(first["time"][:-1], "s").astype(float)) - quiet_rows


def test_a_quiet_spell_does_not_lower_the_trigger_of_a_new_bundle():
    assert abs(age_at_alarm(quiet_rows=3000, keeps_baseline=True) - DUE_AGE) < 10


def test_it_still_does_in_a_stored_bundle():
    assert age_at_alarm(quiet_rows=3000, keeps_baseline=False) < DUE_AGE / 2
