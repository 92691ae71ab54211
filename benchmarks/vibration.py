"""Naming bearing defects on two public rigs and on simulated machines, beside a plain envelope analysis."""

import argparse
import csv
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

from benchmarks.timing import print_table
from foreshock_kernels.vibration.features import Orders, analyse
from foreshock_trainer.data.history.table import ReadOptions, Remarks
from foreshock_trainer.workflows.vibration.listing import read_listing
from foreshock_trainer.workflows.vibration.survey import read_recording
from support.rigs import DEFECTS, random_rig

FIRST_SEED = 10_000  # the defaults were chosen on seeds below 460
HEALTHY_HOURS = 80


def foreshock(samples, sample_rate, rpm, orders):
    return analyse(samples, sample_rate, rpm, Orders(*orders)).bearing


def plain_envelope(samples, sample_rate, rpm, orders):
    """The squared envelope's spectrum over the whole band, divided by its running median of 40 Hz.

    A defect's score is the geometric mean of three harmonics, each searched within 2%. The largest wins if it passes 4.
    """
    envelope = np.abs(signal.hilbert(samples - samples.mean())) ** 2
    seconds = len(samples) / sample_rate
    rates = dict(zip(DEFECTS, np.array(orders) * (1, 1, 2, 1) * rpm / 60 * seconds, strict=True))
    spectrum = np.abs(np.fft.rfft((envelope - envelope.mean()) * np.hanning(len(envelope))))
    spectrum = spectrum[: int(3.1 * max(rates.values()) + 40 * seconds)]
    ratios = spectrum / ndimage.median_filter(spectrum, int(40 * seconds) | 1)
    scores = {}
    for defect, rate in rates.items():
        peaks = [ratios[round(0.98 * line) : round(1.02 * line) + 1].max(initial=0) for line in rate * np.arange(1, 4)]
        scores[defect] = np.prod(peaks) ** (1 / 3)
    highest = max(scores, key=scores.get)
    return highest if scores[highest] > 4 else "none"


METHODS = {"Foreshock": foreshock, "Plain envelope analysis": plain_envelope}


def waveforms(folder):
    """Each file's entry, and for each of its channels the arguments of a method."""
    for entry in read_listing(folder / "index.csv", {}, ReadOptions(), Remarks()).entries:
        recording = read_recording(entry, Remarks())
        scale, rpm = np.float32(entry.numbers["g_per_count"]), entry.numbers["rpm"]
        yield entry, [(samples * scale, recording.sample_rate, rpm, entry.orders) for samples in recording.channels]


def cwru(folder):
    with (folder / "index.csv").open() as file:
        faults = {row["file"]: row["fault"] for row in csv.DictReader(file)}
    records = [(faults[entry.file], channels[0]) for entry, channels in waveforms(folder)]
    counts = Counter(fault for fault, _ in records)
    rows = []
    for name, method in METHODS.items():
        verdicts = [(fault, method(*waveform)) for fault, waveform in records]
        right = Counter(fault for fault, verdict in verdicts if verdict == fault)
        wrong = sum(fault != "none" and verdict not in (fault, "none") for fault, verdict in verdicts)
        healthy = ", ".join(verdict for fault, verdict in verdicts if fault == "none")
        rows.append((name, right["outer_race"] + right["inner_race"], right["ball"], wrong, healthy))
    races, faulty = counts["outer_race"] + counts["inner_race"], len(records) - counts["none"]
    header = (f"Race faults named, of {races}", f"Ball faults, of {counts['ball']}", f"Wrong names, of {faulty}")
    print_table(("CWRU", *header, "The healthy record"), rows)


def ims(folder):
    records = [channels for _, channels in waveforms(folder)]
    rows = []
    for name, method in METHODS.items():
        verdicts = [[method(*waveform) for waveform in channels] for channels in records]
        first = [each[0] for each in verdicts].index("outer_race")
        after = [each[0] for each in verdicts[first:]]
        early = sum(verdict != "none" for each in verdicts[:HEALTHY_HOURS] for verdict in each)
        rows.append((name, first + 1, f"{after.count('outer_race')} of {len(after)}", early))
    rms = np.array([channels[0][0].std() for channels in records])
    usual = rms[:24]  # the first day
    limits = {
        "RMS 6 deviations above its first day": usual.mean() + 6 * usual.std(),
        "RMS 1.5 times its first day": 1.5 * usual.mean(),
        "RMS twice its first day": 2 * usual.mean(),
    }
    for name, limit in limits.items():
        first = int(np.argmax(rms > limit))
        after = f"{(rms[first:] > limit).sum()} of {len(rms) - first}"
        rows.append((f"{name}, which names nothing", first + 1, after, (rms[:HEALTHY_HOURS] > limit).sum()))
    header = (f"First hour, of {len(records)}", "Hours from then on", f"Faults in the first {HEALTHY_HOURS} hours")
    print_table(("IMS, the outer race on channel 1", *header), rows)


def simulated(healthy, faulty):
    """A defect's RMS is half, once or three times the background noise's, and gears and knocks may be far louder."""
    counts = {name: Counter() for name in METHODS}
    for number in range(healthy + faulty):
        fault = DEFECTS[number % 4] if number >= healthy else None
        waveform = random_rig(FIRST_SEED + number, fault, level=(0.5, 1, 3)[number % 3])
        for name, method in METHODS.items():
            if (verdict := method(*waveform)) != "none":
                counts[name]["right" if verdict == fault else "wrong" if fault else "false"] += 1
    header = (f"Healthy called faulty, of {healthy}", f"Defects named, of {faulty}", "Wrong names")
    rows = [(name, own["false"], own["right"], own["wrong"]) for name, own in counts.items()]
    print_table(("Simulated machines", *header), rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds waves_cwru and waves_ims")
    parser.add_argument("--healthy", type=int, default=1000)
    parser.add_argument("--faulty", type=int, default=300)
    options = parser.parse_args()
    cwru(options.data / "waves_cwru")
    ims(options.data / "waves_ims")
    simulated(options.healthy, options.faulty)


if __name__ == "__main__":
    main()
