"""Every channel of every listed file, analysed by itself."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from foreshock_agent.basics.errors import InputError
from foreshock_kernels.vibration.features import Analysis, analyse
from foreshock_trainer.data.history.table import Remarks
from foreshock_trainer.data.progress import track
from foreshock_trainer.workflows.vibration.columns import read_columns
from foreshock_trainer.workflows.vibration.listing import Entry, Listing
from foreshock_trainer.workflows.vibration.recording import MAX_BYTES, Recording
from foreshock_trainer.workflows.vibration.wav import is_wav, read_wav


@dataclass(frozen=True)
class Verdict:
    number: int  # of the entry in the list, from 0
    entry: Entry
    channel: int  # from 1
    analysis: Analysis


def survey(listing: Listing, notes: Remarks) -> Iterator[Verdict]:
    for entry in listing.entries:
        if entry.path.stat().st_size > MAX_BYTES:
            raise InputError(f"{entry.path}: it is past the limit of {MAX_BYTES:,} bytes. Cut it into shorter files.")
    for number, entry in enumerate(track(listing.entries, "Analysing waveforms")):
        recording = read_recording(entry, notes)
        _note_what_is_unknown(entry, recording, notes)
        scale = np.float32(entry.numbers.get("g_per_count", 1.0))
        for channel, samples in enumerate(recording.channels, 1):
            if recording.problem:
                analysis = Analysis(problem=recording.problem)
            else:
                analysis = analyse(samples * scale, recording.sample_rate, entry.numbers.get("rpm"), entry.orders)
            yield Verdict(number, entry, channel, analysis)


def read_recording(entry: Entry, notes: Remarks) -> Recording:
    if is_wav(entry.path):
        return read_wav(entry.path)
    return read_columns(entry.path, entry.numbers.get("sample_rate"), notes)


def _note_what_is_unknown(entry: Entry, recording: Recording, notes: Remarks) -> None:
    if recording.is_counts and "g_per_count" not in entry.numbers:
        notes.count("Files with no `g_per_count`, whose levels are therefore in counts and not in g", 1, entry.file)
    if not entry.numbers.get("rpm"):
        notes.count("Files with no `rpm`, in which no defect was looked for", 1, entry.file)
    elif not entry.orders.of_defects():
        notes.count("Files with no bearing's orders or geometry, in which no defect was looked for", 1, entry.file)
