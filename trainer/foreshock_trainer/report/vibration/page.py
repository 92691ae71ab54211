"""Trends and spectra on one page, which carries its data and its library and so works offline."""

from collections import Counter
from collections.abc import Sequence

import msgspec

from foreshock_agent.messages.spectrum import Curve
from foreshock_agent.messages.values import Time
from foreshock_kernels.vibration.features import NAMING_SCORE
from foreshock_trainer.report.explain.charts import packed, packed_plotly, templates


class PageSpectra(msgspec.Struct):
    whole: Curve
    spectrum: Curve
    envelope: Curve
    lines: dict[str, float]


class PageRow(msgspec.Struct):
    file: str
    channel: str
    order: float
    time: Time
    bearing: str
    problem: str | None
    features: dict[str, float | None]
    spectra: PageSpectra | None


def render_page(rows: Sequence[PageRow], title: str) -> str:
    """`rows` are in order of time."""
    channels: dict[str, list[PageRow]] = {}
    for row in rows:
        channels.setdefault(row.channel, []).append(row)
    data = {"naming_score": NAMING_SCORE, "channels": list(channels.values())}
    template = templates().get_template("report/vibration/page.html")
    return template.render(
        title=title,
        summaries={name: _summary(own) for name, own in channels.items()},
        library=packed_plotly(),
        data=packed(msgspec.json.encode(data)),
    )


def _summary(rows: Sequence[PageRow]) -> list[str]:
    sentences = []
    for defect, count in Counter(row.bearing for row in rows if row.bearing != "none").most_common():
        first = next(row for row in rows if row.bearing == defect)
        what = f"{defect.replace('_', ' ').capitalize()} defect"
        sentences.append(f"{what} in {count:,} of {len(rows):,} waveforms, first in {first.file}.")
    if not sentences:
        was_scored = any(name.endswith("_score") for row in rows for name in row.features)
        unscored = "No defect was looked for: that needs a speed, a bearing and a sound waveform."
        sentences.append(f"No bearing defect in {len(rows):,} waveforms." if was_scored else unscored)
    if spoilt := [row for row in rows if row.problem]:
        sentences.append(f"{len(spoilt):,} could not be judged. The first, {spoilt[0].file}, is {spoilt[0].problem}")
    return sentences
