"""Figures of what happened on the rows that were not fitted on."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from foreshock_agent.basics.times import Clock
from foreshock_trainer.evaluate.backtest.folds import Fold
from foreshock_trainer.evaluate.backtest.scores import Scores, Warnings, score_warnings
from foreshock_trainer.evaluate.backtest.wording import BASELINE_NAMES, false_alarm_heading, false_alarm_rate
from foreshock_trainer.maths.metrics.warnings import pool
from foreshock_trainer.report.drawing import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, axis_unit, new_figure
from foreshock_trainer.stages.rul.errors import RulErrors

_TIMELINE_POINTS, _RUL_POINTS = 1200, 400


def trade_off(folds: Sequence[Fold], scores: Scores) -> Figure:
    spec, figure = folds[0].spec, new_figure(3.4)
    by_alarms, by_time = figure.subplots(1, 2, sharey=True)
    sweep = [score_warnings(pool(same), spec) for same in zip(*(fold.sweep for fold in folds), strict=True)]

    def draw(rules: Sequence[Warnings], style: str, colour: str, label: str) -> None:
        caught = np.array([100 * rule.caught / scores.failures for rule in rules])
        time = np.array([100 * rule.warning_time for rule in rules])
        rates = np.array([false_alarm_rate(rule) for rule in rules])
        # Once warnings merge into one another, their number falls again and says nothing.
        apart = np.arange(len(rules)) >= rates.argmax()
        by_alarms.plot(rates[apart], caught[apart], style, color=colour, label=label, clip_on=False)
        by_time.plot(time, caught, style, color=colour, clip_on=False)

    draw(sweep, ".-", BLUE, "As the threshold moves")
    draw([scores], "o", RED, "As trained")
    for (name, rule), style, colour in zip(
        scores.baselines.items(), "s^DP", (GREEN, PURPLE, ORANGE, GREY), strict=False
    ):
        draw([rule], style, colour, BASELINE_NAMES[name])
    by_time.plot([0, 100], [0, 100], "--", color=GREY, label="Chance")
    by_alarms.set(xlabel=false_alarm_heading(spec.clock), ylabel="Failures caught, %", ylim=(0, 100), xlim=(0, None))
    by_time.set(xlabel="Time under warning, %", xlim=(0, 100))
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def timeline(folds: Sequence[Fold]) -> Figure:
    figure = new_figure(0.5 + 1.6 * len(folds))
    for axes, fold in zip(figure.subplots(len(folds), squeeze=False)[:, 0], folds, strict=True):
        _draw_fold(axes, fold)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _draw_fold(axes: Axes, fold: Fold) -> None:
    trace, dated = fold.trace, fold.spec.clock == "utc" and bool((np.diff(fold.times) >= 0).all())
    places = (fold.times * 1000).astype("datetime64[ms]") if dated else np.arange(len(trace))
    starts = np.arange(0, len(trace), len(trace) // _TIMELINE_POINTS + 1)
    top = 3 * max(fold.spec.alarm.threshold, float(np.median(trace["threshold"])))
    scores, standing = np.fmax.reduceat(trace["score"], starts), np.logical_or.reduceat(trace["alarm"], starts)
    axes.fill_between(places[starts], 0, top * standing, step="post", color=ORANGE, alpha=0.35, lw=0, label="Alarm")
    axes.plot(places[starts], np.minimum(scores, top), color=BLUE, lw=0.6, label="WMD")
    axes.plot(places[starts], np.minimum.reduceat(trace["threshold"], starts), color="black", lw=0.8, label="Threshold")
    axes.plot(
        places[fold.failures], np.full(len(fold.failures), top), "v", color=RED, ms=5, label="Failure", clip_on=False
    )
    axes.set(ylim=(0, top), ylabel="WMD", xlabel="" if dated else "Rows, one unit after another")
    axes.margins(x=0.005)


def rul_against_truth(errors: RulErrors, clock: Clock) -> Figure:
    size, unit = axis_unit(errors.cap.max(), clock)
    shown = slice(None, None, len(errors.truth) // _RUL_POINTS + 1)
    truth, low, median, high = (each[shown] / size for each in (errors.truth, errors.low, errors.median, errors.high))
    figure = new_figure(3.8)
    axes = figure.subplots()
    axes.vlines(truth, low, high, color=BLUE, alpha=0.2, label="80% interval")
    axes.plot(truth, median, ".", color=BLUE, label="Median")
    axes.axline((0, 0), slope=1, color="black", lw=0.8, label="Truth")
    axes.axhline(errors.constant.mean() / size, color=GREY, ls="--", label="Constant answer")
    axes.set(xlabel=f"True time to failure up to the cap, {unit}", ylabel=f"Estimate, {unit}")
    figure.legend(loc="outside upper center", ncols=4)
    return figure
