"""One step of forward chaining: fit on the earlier rows, then run the monitor on through the later ones."""

import dataclasses
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle.spec import Alarm, Budget, Spec
from foreshock_agent.errors import InputError
from foreshock_kernels.arrays import Flags, Floats, Ints, Records
from foreshock_trainer.detection.budgets import ADAPTATION_LIMIT, Replay
from foreshock_trainer.detection.fitted import Fitted
from foreshock_trainer.detection.groundwork import Groundwork, cycles_of
from foreshock_trainer.detection.paper import fit_paper
from foreshock_trainer.evaluation.baselines import history_rule, hotelling_rule
from foreshock_trainer.evaluation.rul_errors import RulErrors, rul_errors
from foreshock_trainer.evaluation.warnings import Outcome, judge, under_warning
from foreshock_trainer.history import History
from foreshock_trainer.offline.cycles import Cycles
from foreshock_trainer.offline.runs import trace_rows
from foreshock_trainer.offline.splits import Cut
from foreshock_trainer.training.fitting import as_bundle
from foreshock_trainer.training.plan import Plan

# The threshold is moved by the adaptation limit to each of these powers.
_SWEEP = np.linspace(-1.5, 1.5, 25)


@dataclass(frozen=True)
class Fold:
    """`times`, `trace` and `failures` cover the tested rows alone. `sweep` moves a threshold that does not adapt."""

    spec: Spec
    outcome: Outcome
    baselines: dict[str, Outcome]
    sweep: list[Outcome]
    rul: RulErrors | None
    times: Floats
    trace: Records
    failures: Ints


def try_out(fitted: Fitted, ground: Groundwork, history: History, cut: Cut, paper: Plan | None = None) -> Fold:
    """Score the rows of `history` past the cut. With a `paper` plan, that method is among the baselines."""
    spec = fitted.spec
    cycles = cycles_of(history, spec)
    trace, tested = trace_rows(spec, cycles.timeline), cut.passed(cycles.timeline)
    budget = spec.alarm.budget if spec.method == "default" else _warning_time_spent(cycles, trace, ~tested)
    standing = {"history": history_rule(ground, cycles, budget), "hotelling": hotelling_rule(ground, cycles, budget)}
    if paper:
        with suppress(InputError):  # it needs failures, and the backtest says when it is left out
            fitted_paper = fit_paper(ground, dataclasses.replace(paper, method="paper"))
            standing["paper"] = trace_rows(fitted_paper.spec, cycles.timeline)["alarm"]
    replay = Replay(spec, cycles, np.ascontiguousarray(trace["score"]), np.ascontiguousarray(trace["risk"]))
    failures = cycles.failure_rows[tested[cycles.failure_rows]]
    return Fold(
        spec=spec,
        outcome=judge(cycles, trace["alarm"], tested),
        baselines={name: judge(cycles, alarms, tested) for name, alarms in standing.items()},
        sweep=[judge(cycles, replay.standing(_moved(spec.alarm, power)), tested) for power in _SWEEP.tolist()],
        rul=rul_errors(as_bundle(fitted), cycles, tested),
        times=cycles.timeline.times[tested],
        trace=trace[tested],
        failures=(np.cumsum(tested) - 1)[failures],
    )


def _warning_time_spent(cycles: Cycles, trace: Records, rows: Flags) -> Budget:
    """The paper's threshold has no budget, so its baselines get what it used in training."""
    spent = under_warning(cycles, trace["alarm"])[rows & cycles.monitored].mean()
    return Budget(warning_time=float(np.clip(spent, 0.01, 0.9)))


def _moved(alarm: Alarm, power: float) -> Alarm:
    history = alarm.history and replace(alarm.history, trigger=alarm.history.trigger + power * alarm.history.reach)
    return replace(alarm, threshold=alarm.threshold * ADAPTATION_LIMIT**power, budget=Budget(), history=history)
