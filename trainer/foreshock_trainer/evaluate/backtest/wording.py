"""Scores in plain words and table cells, for the terminal and the report alike."""

import math
from collections.abc import Mapping

from foreshock_agent.basics.times import Clock, format_duration
from foreshock_agent.bundle.spec import Spec
from foreshock_trainer.data.history.names import listed
from foreshock_trainer.data.settings.plan import MIN_FAILURES
from foreshock_trainer.evaluate.backtest.scores import RulScores, Scores, Verdict, Warnings
from foreshock_trainer.evaluate.backtest.sensitivity import Promises
from foreshock_trainer.maths.metrics.warnings import SIGNIFICANCE

HEADLINES: dict[Verdict, str] = {
    "better_than_chance": "Better than chance",
    "no_better_than_chance": "No better than chance",
    "too_few_failures": "Too few failures to judge",
}
BASELINE_NAMES = {
    "history": "Failure history alone",
    "hotelling": "Hotelling's T²",
    "paper": "The paper's method",
    "limit": "The best fixed limit",
}
UNTESTED = "The history is too short to hold any rows back, so nothing is known of these alarms' worth."


def verdict_text(heading: str, sentences: list[str]) -> str:
    return "\n".join([f"Verdict: {heading[0].lower()}{heading[1:]}.", *sentences])


def verdict_sentences(scores: Scores, clock: Clock) -> list[str]:
    cost = f"It warned {scores.warning_time:.0%} of the time and gave {_false_alarms(scores, clock)}."
    if scores.verdict == "too_few_failures":
        seen = "none"
        if scores.failures:
            seen = f"{scores.failures} that could be warned of, and caught {scores.caught}"
        return [
            f"There are too few failures to judge it by them: that needs {MIN_FAILURES} in rows not fitted on, and the "
            f"test saw {seen}.",
            cost.replace("It", "On those rows it", 1),
            "Its alarms say that the machine has changed. Whether they foretell failures is not known.",
        ]
    sentences = [
        f"On rows it was not fitted on, it caught {scores.caught} of {scores.failures} failures, where chance "
        f"would catch {scores.caught_by_chance:.0f} ({_p(scores.p_value)}).",
        cost,
    ]
    if scores.lead:
        sentences.append(f"Half of the catches came {format_duration(scores.lead.median, clock)} or more ahead.")
    if scores.too_soon:
        sentences.append(f"{scores.too_soon} more came too soon after a restart to be warned of.")
    sentences.append(_what_sensors_add(scores))
    limit = scores.baselines["limit"]
    sentences.append(
        f"The best fixed limit on one sensor caught {limit.caught} with {limit.warning_time:.0%} of the time under "
        f"warning and {limit.false_alarms} false."
    )
    if scores.rul:
        sentences.append(rul_sentence(scores.rul, clock))
    if scores.lifetimes and scores.lifetimes.judged:
        sentences.append(lifetimes_sentence(scores.lifetimes, clock))
    if scores.verdict == "no_better_than_chance":
        sentences.append("Do not rely on these alarms as warnings of failure.")
    return sentences


def rul_sentence(rul: RulScores, clock: Clock) -> str:
    if not rul.judged:
        return f"There is too little to judge the RUL by: {rul.estimates} estimates, before {rul.failures} failure(s)."
    model = format_duration(rul.rmse, clock)
    constant = format_duration(rul.constant_rmse, clock)
    against = "which is no better than" if rul.lost else "against"
    return (
        f"Its RUL was off by {model} (RMSE), {against} {constant} for a "
        f"constant answer; the 80% interval held {rul.coverage:.0%} of {rul.estimates} truths."
    )


def lifetimes_sentence(table: RulScores, clock: Clock) -> str:
    """It follows the LSTM's sentence, which gives the constant answer's error."""
    against_constant = "no better than" if table.lost else "better than"
    return (
        f"A table of the lifetimes on record was off by {format_duration(table.rmse, clock)}, which is "
        f"{against_constant} the constant; its interval held {table.coverage:.0%}."
    )


def shipped_table_sentence(table: RulScores | None) -> str:
    shipped = "As the LSTM lost to a constant, the bundle's RUL comes from the lifetimes on record alone."
    if table is None or not table.judged:
        return f"{shipped} There were too few failures to test that table, so nothing is known of its worth."
    if table.lost:
        return f"{shipped} That is no better than a constant either: do not plan work by it."
    return shipped


def replay_sentence(replayed: Warnings, clock: Clock) -> str:
    return (
        f"The bundle itself, replayed on all the rows that it was fitted on, catches {replayed.caught} of "
        f"{replayed.failures} with {_false_alarms(replayed, clock)}."
    )


def planted_sentences(spec: Spec, promises: Promises) -> list[str]:
    sizes = 2 * len(promises.sensitivity)  # a step and a drift
    planted = sizes - promises.unplanted
    sentences = []
    if planted:
        which = f"{planted} of the {sizes} sizes" if promises.unplanted else "the sizes"
        sentences.append(
            f"Faults of {which} in the table were planted in its rows, one sensor at a time and on that sensor's "
            "bad side, and it told of them."
        )
    if promises.unplanted:
        sentences.append(
            f"{promises.unplanted} of the sizes are only calculated from the bands, as planting lacked the time or a "
            "long enough quiet stretch."
        )
    if promises.blind:
        sentences.append(
            f"It is blind to slow faults in {listed(promises.blind, 20)}: too much wander for this history."
        )
    if spec.expected.conditions:
        sentences.append(f"As conditions, these never alarm: {listed(spec.expected.conditions, 20)}.")
    return sentences


def sensitivity_table(spec: Spec) -> list[list[str]]:
    """Sizes are in each sensor's own units."""
    period, per_period = (86400, "a day") if spec.clock == "utc" else (1000, "in 1,000")
    rows = [["Sensor", "Smallest step found", "Within", f"Slowest drift found, {per_period}", "Within"]]
    for sensor, own in spec.training.sensitivity.items():
        tag = spec.tag(sensor)
        label = f"{sensor}: {tag.description}" if tag.description else sensor
        if sensor in spec.training.blind:
            label += " (blind)"
        units = f" {tag.units}" if tag.units else ""
        slope = own.drift * period / own.drift_within
        step_cells = [f"{own.step:g}{units}", _at_most(own.step_within, spec.clock)]
        drift_cells = [f"{slope:.3g}{units}", _at_most(own.drift_within, spec.clock)]
        rows.append([label, *step_cells, *drift_cells])
    return rows if len(rows) > 1 else []


def scores_table(scores: Scores, clock: Clock) -> list[list[str]]:
    own = "Foreshock" if scores.method == "default" else BASELINE_NAMES["paper"]
    rules: dict[str, Warnings] = {own: scores}
    for name, baseline in scores.baselines.items():
        rules[BASELINE_NAMES[name]] = baseline
    chance = ["Chance", f"{scores.caught_by_chance:.1f} of {scores.failures}", f"{scores.warning_time:.1%}"]
    return [*warnings_table(rules, clock), [*chance, "-", "-", "-"]]


def warnings_table(rules: Mapping[str, Warnings], clock: Clock) -> list[list[str]]:
    rows = [["", "Caught", "Under warning", false_alarm_heading(clock), "Median lead", "p"]]
    for name, rule in rules.items():
        lead = format_duration(rule.lead.median, clock) if rule.lead else "-"
        caught = f"{rule.caught} of {rule.failures}"
        rate = f"{false_alarm_rate(rule):.3g}"
        rows.append([name, caught, f"{rule.warning_time:.1%}", rate, lead, f"{rule.p_value:.2g}"])
    return rows


def false_alarm_heading(clock: Clock) -> str:
    return "False alarms a day" if clock == "utc" else "False alarms in 1,000"


def false_alarm_rate(rule: Warnings) -> float:
    """For each day or, where time is a counter, for each 1,000 counts."""
    if rule.false_alarms_per_day is not None:
        return rule.false_alarms_per_day
    return 1000 * rule.false_alarms / rule.monitored_time if rule.monitored_time else 0.0


def _at_most(duration: float, clock: Clock) -> str:
    """Rounded up to whole days, hours or minutes."""
    if clock == "utc":
        for unit in (86400, 3600, 60):
            if duration >= 2 * unit:
                return format_duration(unit * math.ceil(duration / unit), clock)
    return format_duration(duration, clock)


def _what_sensors_add(scores: Scores) -> str:
    gain, history = scores.sensors_add, scores.baselines["history"]
    alone = f"Failure history alone caught {history.caught} with {history.warning_time:.0%} of the time under warning"
    if gain.p_value >= SIGNIFICANCE:
        return f"{alone}: the sensors add nothing that can be told from noise ({_p(gain.p_value)})."
    count = round(abs(gain.caught))
    verb = "add" if gain.caught > 0 else "lose"
    noun = "catch" if count == 1 else "catches"
    return f"{alone}: allowing for that time, the sensors {verb} about {count} {noun} ({_p(gain.p_value)})."


def _false_alarms(rule: Warnings, clock: Clock) -> str:
    count = f"{rule.false_alarms} false alarm{'' if rule.false_alarms == 1 else 's'}"
    rate = f" ({rule.false_alarms_per_day:.2g} a day)" if rule.false_alarms_per_day else ""
    unit = " cycles" if clock == "counter" else ""
    return f"{count} in {format_duration(rule.monitored_time, clock)}{unit}{rate}"


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"
