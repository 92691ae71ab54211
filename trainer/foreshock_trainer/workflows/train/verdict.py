"""The verdict on the bundle that ships: the backtest's, checked by a replay, or that of planted faults."""

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle.spec import Spec
from foreshock_kernels.arrays import Records
from foreshock_trainer.data.settings.plan import MIN_FAILURES
from foreshock_trainer.evaluate.backtest.fitness import headline
from foreshock_trainer.evaluate.backtest.scores import Scores, Verdict, Warnings, score_warnings
from foreshock_trainer.evaluate.backtest.sensitivity import find_promises
from foreshock_trainer.evaluate.backtest.wording import (
    UNTESTED,
    planted_sentences,
    replay_sentence,
    shipped_table_sentence,
    verdict_sentences,
)
from foreshock_trainer.maths.metrics.warnings import SIGNIFICANCE, judge
from foreshock_trainer.scanning.runs import trace_rows
from foreshock_trainer.stages.preprocessing import Preprocessed

# On its own rows a bundle should do at least as well as the backtest. Under half as well, it is another detector.
_LEAST_SHARE_OF_BACKTEST = 0.5


def judged(
    spec: Spec, data: Preprocessed, scores: Scores | None, trace: Records | None = None
) -> tuple[Spec, Verdict, list[str]]:
    """The spec with its verdict on record. Its `trace` on these rows spares a pass, where there is one."""
    verdict: Verdict = scores.verdict if scores else "too_few_failures"
    sentences = verdict_sentences(scores, spec.clock) if scores else [UNTESTED]
    if spec.method == "default" and scores and verdict != "too_few_failures":
        standing = (trace_rows(spec, data.timeline) if trace is None else trace)["alarm"]
        replayed = score_warnings(judge(data.cycles, standing, np.ones(len(standing), bool)), spec)
        sentences.append(replay_sentence(replayed, spec.clock))
        if verdict == "better_than_chance" and not bears_out(replayed, scores):
            verdict = "no_better_than_chance"
            sentences.append("That does not bear the backtest out. Do not rely on these alarms as warnings of failure.")
    elif spec.method == "default":
        promises = find_promises(spec, data)
        spec = replace(spec, training=replace(spec.training, sensitivity=promises.sensitivity, blind=promises.blind))
        sentences += planted_sentences(spec, promises)
    if spec.rul is None:
        sentences.append(f"There is no RUL model: that needs {MIN_FAILURES} failures on record.")
    elif spec.rul.model == "lifetimes":
        sentences.append(shipped_table_sentence(scores.lifetimes if scores else None))
    elif not (scores and scores.rul and verdict != "too_few_failures"):
        sentences.append("The RUL model could not be tested, so nothing is known of its worth.")
    summary = " ".join([f"{headline(verdict, spec, scores)}.", *sentences])
    record = replace(spec.training, verdict=verdict, summary=summary)
    return replace(spec, training=record), verdict, sentences


def bears_out(replayed: Warnings, backtest: Warnings) -> bool:
    enough = _LEAST_SHARE_OF_BACKTEST * backtest.caught / backtest.failures * replayed.failures
    return replayed.caught >= enough and replayed.p_value < SIGNIFICANCE
