"""From a history to a bundle, with a verdict from rows that were not fitted on."""

import dataclasses
from dataclasses import dataclass

from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from foreshock_agent.times import format_duration
from foreshock_trainer.detection.fitted import Fitted
from foreshock_trainer.detection.groundwork import Groundwork, cycles_of, lay_groundwork
from foreshock_trainer.evaluation.backtest import SHARES, backtest
from foreshock_trainer.evaluation.folds import Fold, try_out
from foreshock_trainer.evaluation.scores import Scores, Verdict, score_folds
from foreshock_trainer.evaluation.wording import UNTESTED, verdict_sentences
from foreshock_trainer.history import History, ReadOptions, summarise
from foreshock_trainer.history.names import listed
from foreshock_trainer.offline.splits import cut_at
from foreshock_trainer.progress import log
from foreshock_trainer.training.doubts import column_doubts
from foreshock_trainer.training.fitting import fit_detector, with_rul_model
from foreshock_trainer.training.options import TrainOptions
from foreshock_trainer.training.plan import MIN_FAILURES, Plan, make_plan
from foreshock_trainer.training.record import training_record

# The paper's split: fit, validate, test.
_PAPER_FITS_ON, _PAPER_TESTS_FROM = 0.6, 0.8


@dataclass(frozen=True)
class Trained:
    """`scores` is None where no rows could be held back. `choices` and `data` are sentences for people."""

    fitted: Fitted
    folds: list[Fold]
    scores: Scores | None
    verdict: Verdict
    sentences: list[str]
    choices: list[str]
    data: list[str]


def train(history: History, options: TrainOptions, reading: ReadOptions) -> Trained:
    plan, data = make_plan(history, options, reading), summarise(history)
    for line in [*data, f"Using {plan.describe()}."]:
        log.info("%s", line)
    with threadpool_limits(1):
        fitted, folds, doubts = (_by_the_paper if plan.method == "paper" else _by_default)(history, plan)
    choices = _choices(fitted, plan)
    for line in [*doubts, *choices]:
        log.info("%s", line)
    scores = score_folds(folds) if folds else None
    verdict = scores.verdict if scores else "too_few_failures"
    sentences = verdict_sentences(scores, plan.clock) if scores else [UNTESTED]
    if fitted.spec.rul is None:
        sentences.append(f"There is no RUL model: that needs {MIN_FAILURES} failures on record.")
    record = training_record(fitted.spec, history, options, verdict, " ".join(sentences))
    fitted = dataclasses.replace(fitted, spec=replace(fitted.spec, training=record))
    return Trained(fitted, folds, scores, verdict, sentences, [f"Using {plan.describe()}.", *choices], doubts + data)


def _by_default(history: History, plan: Plan) -> tuple[Fitted, list[Fold], list[str]]:
    """The bundle is fitted on every row, and judged by the same procedure run forward in time."""
    log.info("Choosing sensors, windows and the threshold ...")
    ground = lay_groundwork(history, plan)
    fitted, doubts = _with_rul(fit_detector(ground, plan), ground, plan), column_doubts(history, ground)
    del ground  # the folds need its memory
    return fitted, backtest(history, plan, rul_from=SHARES[-2], with_paper=False), doubts


def _by_the_paper(history: History, plan: Plan) -> tuple[Fitted, list[Fold], list[str]]:
    log.info("Choosing sensors, weights and the threshold ...")
    ground = lay_groundwork(cut_at(history, _PAPER_FITS_ON).before(history), plan)
    fitted, test = fit_detector(ground, plan), cut_at(history, _PAPER_TESTS_FROM)
    fitted = _with_rul(fitted, Groundwork(ground.spec, cycles_of(test.before(history), ground.spec)), plan)
    return fitted, [try_out(fitted, ground, history, test)], column_doubts(history, ground)


def _with_rul(fitted: Fitted, ground: Groundwork, plan: Plan) -> Fitted:
    log.info("Fitting the RUL model, if there are failures enough ...")
    return with_rul_model(fitted, ground.cycles, plan)


def _choices(fitted: Fitted, plan: Plan) -> list[str]:
    spec = fitted.spec
    lines = [
        f"The WMD weighs {listed(list(spec.detector.weights), 20)}, of {len(spec.sensors)} sensors.",
        *fitted.notes,
    ]
    lines.append(f"The threshold is {spec.alarm.threshold:.4g}.")
    if plan.method == "paper" and plan.budget:
        lines.append("The paper's threshold follows no budget, so the one given has no effect.")
    if spec.regimes:
        lines.append(f"Regimes: {listed([regime.name for regime in spec.regimes])}.")
    if spec.rul:
        lines.append(f"The RUL is capped at {format_duration(spec.rul.cap, spec.clock)}.")
    return lines
