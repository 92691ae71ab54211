from collections import Counter

import numpy as np

from foreshock_trainer.maths.changes import find_changes
from foreshock_trainer.workflows.demo.simulation import line_faults, simulate_line


def test_a_seed_fixes_the_history():
    np.testing.assert_array_equal(simulate_line(2, 1).values, simulate_line(2, 1).values)
    assert not np.array_equal(simulate_line(2, 1).failed, simulate_line(2, 2).failed)


def test_faults_are_the_historys_failures_and_of_every_kind():
    history, faults = simulate_line(30, 0), line_faults(30, 0)
    assert [fault.row for fault in faults] == list(np.flatnonzero(history.failed[1:] & ~history.failed[:-1]) + 1)
    assert 70 < len(faults) < 110
    kinds = Counter(fault.kind for fault in faults)
    assert set(kinds) == {"shift", "drift", "spread", "unannounced"}
    assert kinds["unannounced"] < len(faults) / 3


def test_most_shifts_are_found_at_their_onset_in_their_sensors():
    history, hits = simulate_line(10, 0), []
    for fault in line_faults(10, 0):
        if fault.kind == "shift":
            (change,) = find_changes(history.values[fault.row - 120 : fault.row], 1)
            on_time = abs(fault.row - 120 + change.row - fault.onset) <= 2
            hits.append(on_time and history.columns[change.sensors[0]] in fault.sensors)
    assert np.mean(hits) > 0.8
