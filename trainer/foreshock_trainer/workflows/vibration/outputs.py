"""Verdicts as lines for people and programs, as a history for `train`, and as a page."""

import csv
import io
from collections.abc import Sequence

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import format_time
from foreshock_agent.vibration.curves import shown_reach, thinned
from foreshock_kernels.vibration.features import FEATURES
from foreshock_trainer.data.history import safe_cell
from foreshock_trainer.report.vibration.page import PageRow, PageSpectra, render_page
from foreshock_trainer.workflows.vibration.listing import Listing
from foreshock_trainer.workflows.vibration.survey import Verdict

MOST_FILES_DRAWN = 300  # whose spectra a page holds: some 3 kB for each channel


def channel_name(names: Sequence[str], channel: int) -> str:
    return names[channel - 1] if channel <= len(names) else f"ch{channel}"


def json_line(verdict: Verdict, listing: Listing) -> bytes:
    """Every line has every field, null where it is unknown."""
    analysis, time = verdict.analysis, verdict.entry.time
    line = {
        "file": verdict.entry.file,
        "channel": verdict.channel,
        "time": None if time is None else format_time(time, listing.clock),
        "bearing": analysis.bearing,
        "problem": analysis.problem,
        "rpm": _rounded(analysis.rpm),
    }
    features = {name: _rounded(analysis.features.get(name)) for name in FEATURES}
    return msgspec.json.encode(line | features)


def text_line(verdict: Verdict) -> str:
    analysis, file = verdict.analysis, verdict.entry.file
    features = analysis.features
    parts = []
    if analysis.bearing != "none":
        parts.append(f"{analysis.bearing.replace('_', ' ')} defect (score {features[f'{analysis.bearing}_score']:.1f})")
    elif analysis.rates.keys() - {"shaft"}:
        parts.append("no defect seen")
    if features:
        parts.append(f"{features['velocity_rms']:.3g} mm/s, {features['acceleration_rms']:.3g} g")
    if analysis.problem:
        parts.append(analysis.problem)
    return f"{file if file.isprintable() else ascii(file)}, channel {verdict.channel}: {', '.join(parts)}"


class FeatureHistory:
    """A row for each time, or else for each file. The columns have the names that the agent gives the same features."""

    def __init__(self, listing: Listing, names: Sequence[str]) -> None:
        self._listing, self._names = listing, names
        self._rows: dict[float, dict[str, float | None]] = {}
        self._has_speed = len({entry.numbers.get("rpm") for entry in listing.entries}) > 1
        file_at: dict[float, str] = {}
        for entry in listing.entries:
            if entry.time is not None and file_at.setdefault(entry.time, entry.file) != entry.file:
                raise InputError(
                    f"{file_at[entry.time]!r} and {entry.file!r} have the same time, and a history has one row for "
                    "each. Give each sensor a list and --names of its own: `train` joins the histories."
                )

    def add(self, verdict: Verdict) -> None:
        time = verdict.number + 1 if verdict.entry.time is None else verdict.entry.time
        name = channel_name(self._names, verdict.channel)
        row = self._rows.setdefault(time, {})
        for feature, value in verdict.analysis.features.items():
            row[f"{name}_{feature}"] = _rounded(value)
        if self._has_speed and verdict.analysis.rpm:
            row[f"{name}_rpm"] = _rounded(verdict.analysis.rpm)

    def render(self) -> str:
        columns = list(dict.fromkeys(name for row in self._rows.values() for name in row))
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["time", *map(safe_cell, columns)])
        for time, row in sorted(self._rows.items()):
            writer.writerow([format_time(time, self._listing.clock), *map(row.get, columns)])
        return text.getvalue()


class TrendPage:
    """Of a long list it keeps the spectra of files at even steps, and of each channel's first with each verdict."""

    def __init__(self, listing: Listing, names: Sequence[str], title: str) -> None:
        self._listing, self._names, self._title = listing, names, title
        self._stride = -(-len(listing.entries) // MOST_FILES_DRAWN)
        self._rows: list[PageRow] = []
        self._seen: set[tuple[int, str]] = set()

    def add(self, verdict: Verdict) -> None:
        analysis, entry = verdict.analysis, verdict.entry
        is_on_step = (len(self._listing.entries) - 1 - verdict.number) % self._stride == 0
        spectra = None
        if analysis.features and (is_on_step or (verdict.channel, analysis.bearing) not in self._seen):
            self._seen.add((verdict.channel, analysis.bearing))
            reach = shown_reach(analysis)
            spectra = PageSpectra(
                whole=thinned(analysis.spectrum, analysis.resolution),
                spectrum=thinned(analysis.spectrum, analysis.resolution, reach),
                envelope=thinned(analysis.envelope, analysis.resolution, reach),
                lines=analysis.rates,
            )
        time = verdict.number + 1 if entry.time is None else entry.time
        row = PageRow(
            file=entry.file,
            channel=channel_name(self._names, verdict.channel),
            order=time,
            time=format_time(time, self._listing.clock),
            bearing=analysis.bearing,
            problem=analysis.problem,
            features={name: _rounded(value) for name, value in analysis.features.items()},
            spectra=spectra,
        )
        self._rows.append(row)

    def render(self) -> str:
        return render_page(sorted(self._rows, key=lambda row: row.order), self._title)


def _rounded(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.6g}")
