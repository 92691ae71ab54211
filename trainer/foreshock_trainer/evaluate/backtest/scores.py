"""A backtest's figures, field for field as `--json` prints them. Durations are in the clock's units."""

from collections.abc import Sequence
from typing import Literal

import msgspec
import numpy as np

from foreshock_agent.bundle.spec import Spec
from foreshock_agent.messages.values import rounded
from foreshock_trainer.data.settings.plan import MIN_FAILURES
from foreshock_trainer.evaluate.backtest.folds import Fold
from foreshock_trainer.evaluate.findings import FindingSummary
from foreshock_trainer.maths.metrics.significance import gain_in_catches
from foreshock_trainer.maths.metrics.warnings import SIGNIFICANCE, Outcome, pool
from foreshock_trainer.stages.rul.errors import RulErrors, pool_errors, rmse

Verdict = Literal["better_than_chance", "no_better_than_chance", "too_few_failures"]
_WORTH_A_MODEL = 0.95


class Lead(msgspec.Struct, frozen=True):
    """From the start of the warning to the failure: the 10th, 50th and 90th percentiles."""

    low: float
    median: float
    high: float


class Warnings(msgspec.Struct, frozen=True, kw_only=True):
    failures: int
    caught: int
    caught_by_chance: float
    too_soon: int
    lead: Lead | None
    false_alarms: int
    false_alarms_per_day: float | None
    monitored_time: float
    warning_time: float
    p_value: float


class Gain(msgspec.Struct, frozen=True):
    """How many more failures one rule catches than another, allowing for their times under warning."""

    caught: float
    p_value: float

    @classmethod
    def between(cls, first: Outcome, second: Outcome) -> "Gain":
        caught, p_value = gain_in_catches(first, second)
        return cls(rounded(caught), rounded(p_value))


class RulScores(msgspec.Struct, frozen=True, kw_only=True):
    """`failures` counts those that the estimates were made within one cap of."""

    estimates: int
    failures: int
    rmse: float
    score: float
    coverage: float
    constant_rmse: float
    constant_score: float

    @property
    def judged(self) -> bool:
        return self.failures >= MIN_FAILURES

    @property
    def lost(self) -> bool:
        """To a constant answer. With no failure in sight every truth is the cap, and nothing can be won or lost."""
        return self.failures > 0 and self.rmse >= _WORTH_A_MODEL * self.constant_rmse


class Scores(Warnings, frozen=True, kw_only=True):
    schema: int = 1
    verdict: Verdict
    method: str
    unit: str
    horizon: float
    min_lead: float
    settle: float
    baselines: dict[str, Warnings]
    sensors_add: Gain
    rul: RulScores | None
    lifetimes: RulScores | None = None
    folds: list[Warnings]
    findings: list[FindingSummary] = []


def score_folds(folds: Sequence[Fold]) -> Scores:
    spec = folds[0].spec
    outcome = pool([fold.outcome for fold in folds])
    baselines = {}
    for name in folds[0].baselines:
        if all(name in fold.baselines for fold in folds):
            baselines[name] = pool([fold.baselines[name] for fold in folds])
    lstm_errors = [fold.rul for fold in folds if fold.rul]
    table_errors = [fold.lifetimes for fold in folds if fold.lifetimes]
    return Scores(
        **msgspec.structs.asdict(score_warnings(outcome, spec)),
        verdict=verdict_on(outcome),
        method=spec.method,
        unit=spec.time_unit,
        horizon=spec.horizon,
        min_lead=spec.min_lead,
        settle=spec.settle,
        baselines={name: score_warnings(other, spec) for name, other in baselines.items()},
        sensors_add=Gain.between(baselines["history"], outcome),
        rul=score_rul(pool_errors(lstm_errors)) if lstm_errors else None,
        lifetimes=score_rul(pool_errors(table_errors)) if table_errors else None,
        folds=[score_warnings(fold.outcome, spec) for fold in folds],
        findings=[finding for fold in folds for finding in fold.findings],
    )


def verdict_on(outcome: Outcome) -> Verdict:
    if len(outcome.deadlines) < MIN_FAILURES:
        return "too_few_failures"
    return "better_than_chance" if outcome.p_value < SIGNIFICANCE else "no_better_than_chance"


def score_warnings(outcome: Outcome, spec: Spec) -> Warnings:
    monitored = len(outcome.warning) * spec.grid.step
    leads = outcome.lead_rows * spec.grid.step
    timed = spec.clock == "utc" and monitored > 0
    return Warnings(
        failures=len(outcome.deadlines),
        caught=int(outcome.caught.sum()),
        caught_by_chance=rounded(len(outcome.deadlines) * outcome.warning_time),
        too_soon=outcome.too_soon,
        lead=Lead(*map(rounded, np.quantile(leads, [0.1, 0.5, 0.9]))) if len(leads) else None,
        false_alarms=outcome.false_alarms,
        false_alarms_per_day=rounded(outcome.false_alarms * 86400 / monitored) if timed else None,
        monitored_time=monitored,
        warning_time=rounded(outcome.warning_time),
        p_value=rounded(outcome.p_value),
    )


def score_rul(errors: RulErrors) -> RulScores:
    return RulScores(
        estimates=len(errors.truth),
        failures=errors.failures,
        rmse=rounded(rmse(errors.median - errors.truth)),
        score=rounded(errors.score(errors.median)),
        coverage=rounded(errors.coverage),
        constant_rmse=rounded(rmse(errors.constant - errors.truth)),
        constant_score=rounded(errors.score(errors.constant)),
    )
