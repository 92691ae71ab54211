"""Forward chaining: everything, thresholds included, comes from rows before those that it is scored on."""

import itertools

from threadpoolctl import threadpool_limits

from foreshock_agent.errors import InputError
from foreshock_trainer.detection.groundwork import lay_groundwork
from foreshock_trainer.evaluation.folds import Fold, try_out
from foreshock_trainer.history import History
from foreshock_trainer.offline.splits import cut_at
from foreshock_trainer.progress import log
from foreshock_trainer.training.fitting import fit_detector, with_rul_model
from foreshock_trainer.training.plan import MIN_ROWS, Plan

SHARES = (0.4, 0.6, 0.8, 1.0)


def backtest(history: History, plan: Plan, rul_from: float = 0.0, with_paper: bool = True) -> list[Fold]:
    """The folds that could be fitted, which in a short history may be none.

    Folds that test from the share `rul_from` on get an RUL model. That and the paper's method take the most time.
    """
    folds = []
    # Threads gain nothing on matrices this small, and their number would change the rounding.
    with threadpool_limits(1):
        for start, end in itertools.pairwise(SHARES):
            log.info("Fitting on the first %.0f%% and testing on the next %.0f%% ...", 100 * start, 100 * (end - start))
            try:
                folds.append(_fold(history, plan, start, end, start >= rul_from, with_paper))
            except InputError as error:
                log.info("That part is left out of the test: %s", error)
    return folds


def _fold(history: History, plan: Plan, start: float, end: float, with_rul: bool, with_paper: bool) -> Fold:
    cut = cut_at(history, start)
    earlier = cut.before(history)
    if len(earlier.times) < MIN_ROWS:
        raise InputError(f"it has fewer than {MIN_ROWS} rows to fit on.")
    ground = lay_groundwork(earlier, plan)
    fitted = fit_detector(ground, plan)
    if with_rul:
        fitted = with_rul_model(fitted, ground.cycles, plan)
    paper = plan if with_paper and plan.method == "default" else None
    return try_out(fitted, ground, cut_at(history, end).before(history), cut, paper)
