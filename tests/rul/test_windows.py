"""Training and the backtest make the RUL model's windows and estimates in bulk. They are what the agent would make."""

import dataclasses

import numpy as np
import pytest
from msgspec.structs import replace

from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.spec import Columns, Rul, Running, Validation
from foreshock_agent.monitor.score.rul import rul_window
from foreshock_trainer.data.dataset.cycles import find_cycles
from foreshock_trainer.scanning.runs import trace_rows
from foreshock_trainer.stages.rul.errors import published_estimates
from foreshock_trainer.stages.rul.windows import RulWindows
from support.bundles import default_spec, timeline_of, write_small_bundle
from support.scans import events_by_row, visit_rows

ROWS = 900
WITH_A_SIGNAL = {
    "columns": Columns(time="time", failure="y", running=Running("on")),
    "validation": Validation(stop_sides={"x3": "low"}, signal_wait_rows=3, resume_rows=50),
}


@pytest.fixture
def timeline():
    """Two units. x1 jumps before each failure, samples go missing, and a stop shows in x3 before it is signalled."""
    rng, position = np.random.default_rng(0), np.arange(ROWS) % 150
    values = rng.normal([10.0, 20.0, 30.0], 1.0, (ROWS, 3))
    values[(position >= 100) & (position <= 120), 0] += 30
    values[(position >= 40) & (position < 50), 2] = 0.0
    values[rng.random(values.shape) < 0.05] = np.nan
    is_on = (position < 42) | (position >= 50)
    whole = timeline_of(values, is_on, position == 120)
    return dataclasses.replace(whole, unit_names=("a", "b"), unit_starts=np.array([0, 480, ROWS]))


@pytest.mark.parametrize(("sensors", "steps", "stride"), [(("x1", "x3"), 6, 4), (("x2",), 3, 1), ((), 20, 7)])
def test_a_window_is_the_one_in_the_monitors_memory(timeline, sensors, steps, stride):
    shape = Rul(sensors, steps, stride, baseline_rows=9, cap=7200.0)
    spec = replace(default_spec(**WITH_A_SIGNAL), rul=shape)
    model, rows = Bundle(spec).kernel_model, np.arange(ROWS)
    in_memory = [rul_window(model, memory) for memory in visit_rows(spec, timeline, rows)]
    in_bulk = RulWindows(spec, sensors, timeline, trace_rows(spec, timeline)).at(rows, shape)
    np.testing.assert_allclose(in_bulk, in_memory, rtol=1e-6, atol=1e-9)


def test_the_estimates_are_those_that_the_events_carry(timeline, tmp_path):
    bundle = write_small_bundle(tmp_path / "bundle", **WITH_A_SIGNAL)
    carried = {row: event.rul for row, event in events_by_row(bundle, timeline).items() if event.rul}
    trace = trace_rows(bundle.spec, timeline)
    without_a_model = list(events_by_row(Bundle(bundle.spec), timeline).items())
    assert len(carried) > 20
    assert published_estimates(bundle, find_cycles(bundle.spec, timeline, trace), trace, without_a_model) == carried
