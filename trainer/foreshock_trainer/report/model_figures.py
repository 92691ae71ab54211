"""Figures of what the bundle learnt."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from foreshock_agent.bundle.spec import Spec
from foreshock_trainer.report.drawing import BLUE, GREY, RED, axis_unit, new_figure, short
from foreshock_trainer.stages.statistics.relevance import Relevance
from foreshock_trainer.stages.statistics.weights import Precursor

_SENSORS_SHOWN, _FAILURES_SHOWN, _LINES_SHOWN = 16, 6, 10


def length_scales(relevance: Relevance, spec: Spec) -> Figure:
    shown = [index for index in relevance.ranking[:_SENSORS_SHOWN] if np.isfinite(relevance.length_scales[index])]
    places, colours = np.arange(len(shown)), [BLUE if index in relevance.selected else GREY for index in shown]
    resampled = not np.isnan(relevance.stability).all()
    figure = new_figure(0.9 + 0.22 * len(shown))
    panels = figure.subplots(1, 1 + resampled, sharey=True, squeeze=False)[0]
    panels[0].scatter(relevance.length_scales[shown], places, c=colours)
    panels[0].set(xscale="log", xlabel="Length-scale (shorter matters more)", ylim=(len(shown) - 0.4, -0.6))
    panels[0].xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    panels[0].xaxis.set_major_formatter("{x:g}")
    panels[0].set_yticks(places, [short(spec.sensors[index].name) for index in shown])
    panels[0].grid(axis="y", alpha=0.3)
    if resampled:
        panels[1].barh(places, 100 * relevance.stability[shown], color=colours)
        panels[1].set(xlabel="Found relevant in % of resampled cycles", xlim=(0, 100))
    return figure


def before_failures(precursors: Sequence[Precursor], spec: Spec) -> Figure:
    latest, (size, unit) = precursors[-_FAILURES_SHOWN:], axis_unit(spec.horizon, spec.clock)
    columns = min(len(latest), 3)
    rows = -(-len(latest) // columns)
    figure = new_figure(0.9 + 1.8 * rows)
    heaviest = np.argsort(-np.array(list(spec.detector.weights.values())), kind="stable")[:_LINES_SHOWN]
    for place, precursor in enumerate(latest, 1):
        axes = figure.add_subplot(rows, columns, place)
        ahead = (precursor.failure_row - precursor.rows) * spec.grid.step / size
        lines = axes.plot(ahead, precursor.values[:, heaviest], lw=0.9)
        change = axes.axvline(ahead[precursor.change], color=RED, ls="--")
        axes.set_xlim(spec.horizon / size, 0)
    names = [short(list(spec.detector.weights)[index]) for index in heaviest]
    # A label that starts with an underscore would be left out.
    figure.legend(
        [*lines, change], [f" {name}" for name in [*names, "Change point"]], loc="outside upper center", ncols=5
    )
    figure.supxlabel(f"{unit.capitalize()} before the failure", fontsize="medium")
    figure.supylabel("Standard deviations from normal", fontsize="medium")
    return figure
