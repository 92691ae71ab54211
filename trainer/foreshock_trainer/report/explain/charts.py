"""The readings as charts that zoom together. They carry their data and their library, so they work offline."""

import base64
import functools
import gzip
from collections.abc import Sequence
from dataclasses import dataclass

import jinja2
import msgspec
import numpy as np

from foreshock_console.plotly_js import plotly_js
from foreshock_kernels.arrays import Floats, Ints
from foreshock_trainer.evaluate.findings import FindingSummary, findings_sentence, findings_table
from foreshock_trainer.report.explain.readings import Readings

# A browser stays quick with this many points in a chart, and in all of them.
MOST_ROWS, _MOST_CELLS = 20_000, 400_000
_DIGITS = 6
_MOST_FINDINGS = 200


@dataclass(frozen=True)
class Charts:
    """`sensors` are in the order of the charts. Every `stride`th row is drawn. `data` is packed JSON."""

    sensors: list[str]
    captions: list[str]
    stride: int
    by_row: bool
    data: str

    @property
    def library(self) -> str:
        return packed_plotly()


def make_charts(readings: Readings, rows: Ints, most_rows: int = MOST_ROWS, most_sensors: int | None = None) -> Charts:
    """The sensors that strayed furthest come first, and the conditions last."""
    spec, timeline = readings.bundle.spec, readings.timeline
    stride = -(-len(rows) // max(min(most_rows, _MOST_CELLS // (most_sensors or len(spec.sensors))), 1))
    # Counted back from the end, so that the last row is shown and the trace is whole.
    places = np.arange(len(rows))[::-stride][::-1]
    shown, blocks = rows[places], np.append(0, places[:-1] + 1)
    bands = np.concatenate([page.bands for page in readings.pages(shown)])
    trace, order = readings.trace[rows], np.argsort(-_strayed(bands), kind="stable")[:most_sensors].tolist()
    by_row = len(np.unique(np.searchsorted(timeline.unit_starts, shown, "right"))) > 1
    dated = spec.clock == "utc" and not by_row
    data = {
        "dated": dated,
        "x": (places if by_row else timeline.times[shown] * (1000 if dated else 1)).tolist(),
        "gaps": _gaps(timeline.slots[shown], stride * (max(s.hold_rows for s in spec.sensors) + 1)),
        "score": _rounded(np.fmax.reduceat(trace["score"], blocks)),
        "threshold": _rounded(np.where(np.isnan(trace["score"]), np.nan, trace["threshold"])[places]),
        "alarm": np.logical_or.reduceat(trace["alarm"], blocks).tolist(),
        "sensors": [[*map(_rounded, bands[:, index].T)] for index in order],
    }
    names = [spec.sensors[index].name for index in order]
    captions = [_caption(readings, name) for name in names]
    return Charts(names, captions, stride, by_row, packed(msgspec.json.encode(data)))


def render_page(charts: Charts, title: str, findings: Sequence[FindingSummary]) -> str:
    page = templates().get_template("report/explain/page.html")
    return page.render(
        charts=charts,
        title=title,
        findings_sentence=findings_sentence(findings, _MOST_FINDINGS),
        findings_table=findings_table(findings, _MOST_FINDINGS, advice=True),
    )


def templates() -> jinja2.Environment:
    return jinja2.Environment(loader=jinja2.PackageLoader("foreshock_trainer", "."), autoescape=True)


def _strayed(bands: Floats) -> Floats:
    """Each sensor's mean squared distance from its expected value, in half-bands. -1 if it has none."""
    value, expected, _, high = bands.transpose(2, 0, 1)
    distances: Floats = (np.ma.masked_invalid((value - expected) / (high - expected)) ** 2).mean(axis=0).filled(-1)
    return distances


def _gaps(slots: Ints, longest: int) -> list[int]:
    """The points that no line leads to."""
    steps = np.diff(slots)
    gaps: list[int] = (np.flatnonzero((steps > longest) | (steps < 0)) + 1).tolist()
    return gaps


def _caption(readings: Readings, name: str) -> str:
    tag = readings.bundle.spec.tag(name)
    about = [tag.description, tag.units and f"in {tag.units}", _expectation(readings, name)]
    return ", ".join(filter(None, about))


def _expectation(readings: Readings, name: str) -> str:
    expected = readings.bundle.spec.expected
    if name in expected.conditions:
        return "a condition, which never alarms"
    inputs = list(expected.models[name].inputs) if name in expected.models else []
    return f"expected from {', '.join(inputs)}" if inputs else "expected at its healthy mean"


def _rounded(values: Floats) -> list[float]:
    """NaN is written as null."""
    return [float(f"{value:.{_DIGITS}g}") for value in values.tolist()]


@functools.cache
def packed_plotly() -> str:
    return packed(plotly_js().read_bytes())


def packed(data: bytes) -> str:
    return base64.b64encode(gzip.compress(data, 4, mtime=0)).decode()
