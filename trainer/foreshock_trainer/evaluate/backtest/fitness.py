"""The verdict's first line: whether a bundle is fit to deploy, and why."""

from foreshock_agent.bundle.spec import Spec
from foreshock_trainer.evaluate.backtest.scores import Scores, Verdict

# An alarm that stands for more of the time than this, with no failure to come, is soon ignored.
MOST_NEEDLESS_WARNING = 0.15
_BUDGET_TOLERANCE = 1.5  # where the engineer has allowed more


def headline(verdict: Verdict, spec: Spec, scores: Scores | None) -> str:
    """One sentence, without its full stop. `scores` are of rows that were held back, if any could be."""
    if scores is None:
        return "Not known to be fit to deploy, as the history is too short to test it"
    warned = f"warned {scores.warning_time:.0%} of the time on rows that it was not fitted on"
    if verdict == "no_better_than_chance":
        return f"Not fit to deploy as a warning of these failures, as it is no better than chance: it {warned}"
    if _needless_warning(scores) > _allowed_warning(spec):
        return f"Not fit to deploy, as it {warned}, which is too much to be heeded"
    if verdict == "better_than_chance":
        caught = f"caught {scores.caught} of {scores.failures} failures"
        return f"Fit to deploy, as it is better than chance: it {caught} and {warned}"
    if spec.method == "paper":
        return f"Not known to be fit to deploy, as there are too few failures to judge it by: it {warned}"
    watched = len(spec.sensors) - len(spec.expected.conditions)
    seeing = watched - len(spec.training.blind)
    if not seeing:
        return f"Not fit to deploy, as it is blind to slow faults in every sensor: it {warned}"
    return f"Fit to deploy, as it {warned}, and can tell of a slow fault in {seeing} of {watched} watched sensors"


def _needless_warning(scores: Scores) -> float:
    """The share of the time under warning, less one horizon for each failure that was caught."""
    if not scores.monitored_time:
        return 0.0
    return scores.warning_time - scores.caught * scores.horizon / scores.monitored_time


def _allowed_warning(spec: Spec) -> float:
    return max(MOST_NEEDLESS_WARNING, _BUDGET_TOLERANCE * spec.alarm.budget.warning_time)
