"""Machines left alone with no answers: two turbines for a year, and an air compressor for six months. Both measured."""

import csv
import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter
from sklearn.linear_model import Ridge

from benchmarks.data_sets import command_line
from benchmarks.timing import print_table
from foreshock_agent.bundle.tags import Tag
from foreshock_agent.monitor.score.scorer import Scorer
from foreshock_trainer.data.dataset.splits import keep_rows
from foreshock_trainer.data.dataset.tag_sheet import read_tag_sheet
from foreshock_trainer.data.dataset.timeline import to_timeline
from foreshock_trainer.data.history import ReadOptions, read_history
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.stages.validation.stops import held
from support.machines import fit

HOUR, DAY = 3600.0, 86400.0
TURBINES = ("T01", "T06")
RAMP_DEGREES, RAMP_DAYS = 12.0, 30
RAMP_STARTS = ("2017-03-01", "2017-11-01")
SINGLE_SENSORS = ("Gen_Bear_Temp_Avg", "Gear_Bear_Temp_Avg", "HVTrafo_Phase2_Temp_Avg")
WHOLE_PARTS = ("generator", "gearbox", "converter")
RIDGE_INPUTS = ("Grd_Prod_Pwr_Avg", "Gen_RPM_Avg", "Amb_Temp_Avg", "Amb_WindSpeed_Avg")


def seconds(text):
    return float(np.datetime64(text.removesuffix("Z"), "s").astype(float))


@dataclass(frozen=True)
class Told:
    """The time and first sensor of each telling, and for each row of the history whether an alert stands."""

    tellings: list[tuple[float, str]]
    in_alert: np.ndarray


def foreshock_rule(bundle):
    def run(history):
        timeline, scorer = to_timeline(history, bundle.spec), Scorer(bundle, "machine")
        scorer.score_rows(timeline.slots, timeline.times, timeline.rows)
        tellings, in_alert, standing = [], np.zeros(len(history.times), bool), set()
        for finding in scorer.findings.take_messages():
            time = seconds(finding.time)
            if finding.is_told:
                tellings.append((time, finding.sensors[0].name))
            standing.discard(finding.finding_id)
            if finding.state != "closed" and finding.severity != "notice":
                standing.add(finding.finding_id)
            in_alert[np.searchsorted(history.times, time) :] = bool(standing)
        return Told(tellings, in_alert)

    return run


def ridge_rule(training, tags):
    """Each temperature from power, speed, outside air and wind. A part alerts on a 3-day mean of daily medians."""
    watched = [name for name, tag in tags.items() if tag.role == "watch"]

    def columns(history, names):
        return np.column_stack([held(history.values[:, history.columns.index(name)]) for name in names])

    def inputs(history):
        plain = np.nan_to_num(columns(history, RIDGE_INPUTS) / columns(training, RIDGE_INPUTS).std(axis=0))
        plain = np.column_stack([plain, plain[:, 0] ** 2, plain[:, 0] ** 3])
        paces = [1 - 0.5 ** (600 / half_life) for half_life in (1800, 3 * HOUR)]
        return np.hstack([plain, *(lfilter([pace], [1, pace - 1], plain, axis=0) for pace in paces)])

    model = Ridge(1.0).fit(inputs(training), np.nan_to_num(columns(training, watched)))

    def daily(history):
        residuals = columns(history, watched) - model.predict(inputs(history))
        days, firsts = np.unique(history.times // DAY, return_index=True)
        medians = np.array([np.median(own, axis=0) for own in np.split(residuals, firsts[1:])])
        return (days + 1) * DAY, lfilter(np.ones(3) / 3, 1, medians, axis=0)

    healthy = daily(training)[1]
    limits = np.maximum(5 * 1.4826 * np.median(np.abs(healthy - np.median(healthy, axis=0)), axis=0), 3.0)

    def run(history):
        (ends, means), tellings = daily(history), []
        alerts = np.zeros(len(ends), bool)
        for part in {tags[name].part for name in watched}:
            members, told_at = [j for j, name in enumerate(watched) if tags[name].part == part], 0.0
            for day, ratios in enumerate(means[:, members] / limits[members]):
                if ratios.max() >= max(1.0, 2 * told_at):
                    told_at = ratios.max()
                    tellings.append((ends[day], watched[members[ratios.argmax()]]))
                elif ratios.max() < 0.5:
                    told_at = 0.0
                alerts[day] |= told_at > 0
        return Told(tellings, np.append(False, alerts)[np.searchsorted(ends, history.times, "right")])

    return run


def read_turbine(data, name):
    """Its rows of 2016 away from any logged failure, and its rows from December 2016 on."""
    history = read_history([data / "wind_years" / f"{name}.csv.gz"], ReadOptions())
    healthy = history.times < seconds("2017-01-01")
    for time, _ in logged_failures(data, name):
        healthy &= (history.times < time - 14 * DAY) | (history.times > time + DAY)
    return keep_rows(history, healthy), keep_rows(history, history.times >= seconds("2016-12-02"))


def logged_failures(data, name):
    with (data / "wind_years" / "failures.csv").open(newline="") as file:
        return [(seconds(row["time"]), row["part"]) for row in csv.DictReader(file) if row["unit"] == name]


def with_ramp(history, sensors, start):
    history = keep_rows(history, history.times <= start + RAMP_DAYS * DAY)
    values = history.values.copy()
    ramp = RAMP_DEGREES * np.maximum(history.times - start, 0) / (RAMP_DAYS * DAY)
    values[:, [history.columns.index(name) for name in sensors]] += ramp[:, None]
    return dataclasses.replace(history, values=values)


def score_turbine(rule, later, tags):
    """The days to find each planted fault; the tellings on the untouched rows; and their share in alert."""
    untouched, first = rule(later), seconds("2017-01-01")
    groups = [[name] for name in SINGLE_SENSORS]
    groups += [[name for name, tag in tags.items() if tag.part == part] for part in WHOLE_PARTS]
    days = []
    for sensors, date in itertools.product(groups, RAMP_STARTS):
        start = seconds(date)
        anyway = np.array([time for time, name in untouched.tellings if name in sensors])
        told = [time for time, name in rule(with_ramp(later, sensors, start)).tellings if name in sensors]
        news = [time for time in told if time >= start and not (np.abs(anyway - time) <= DAY).any()]
        days.append((min(news, default=np.nan) - start) / DAY)
    return days, [each for each in untouched.tellings if each[0] >= first], untouched.in_alert[later.times >= first]


def turbines(data):
    tags = read_tag_sheet(data / "wind_years" / "tags.csv").tags("utc")
    histories = {name: read_turbine(data, name) for name in TURBINES}
    makers = {
        "Foreshock": lambda training: foreshock_rule(fit(training, TrainOptions(sheet=tags))),
        "Foreshock, with no tag sheet": lambda training: foreshock_rule(fit(training, TrainOptions())),
        "Ridge residuals, an alarm for each part": lambda training: ridge_rule(training, tags),
    }
    for label, make in makers.items():
        scores = {name: score_turbine(make(training), later, tags) for name, (training, later) in histories.items()}
        days, tellings, in_alert = (list(itertools.chain(*each)) for each in zip(*scores.values(), strict=True))
        seen = [
            any(tags[sensor].part == part and 0 <= time - told <= RAMP_DAYS * DAY for told, sensor in scores[name][1])
            for name in TURBINES
            for time, part in logged_failures(data, name)
            if time >= seconds("2017-01-01")
        ]
        found = f"{np.isfinite(days).sum()} of {len(days)}"
        real = f"{sum(seen)} of {len(seen)}"
        yield [label, found, f"{np.nanmedian(days):.0f}", len(tellings), f"{np.mean(in_alert):.1%}", real]


def band_rule(training, times_the_extreme):
    """Each sensor's hourly mean, against a multiple of its furthest from the mean in training."""

    def distances(history):
        means = lfilter(np.ones(6) / 6, 1, history.values - np.nanmean(training.values, axis=0), axis=0)
        return np.abs(np.nan_to_num(means))

    limits = times_the_extreme * distances(training).max(axis=0)

    def run(history):
        beyond = maximum_filter1d(distances(history) > limits, 7, axis=0, origin=3)  # it clears after an hour
        rows, sensors = np.nonzero(beyond[1:] & ~beyond[:-1])
        tellings = [(history.times[row + 1], history.columns[j]) for row, j in zip(rows, sensors, strict=True)]
        return Told(tellings, beyond.any(axis=1))

    return run


def read_compressor(data):
    history = read_history([data / "air_compressor" / "air_compressor.csv.gz"], ReadOptions())
    with (data / "air_compressor" / "leaks.csv").open(newline="") as file:
        leaks = [seconds(row["start"]) for row in csv.DictReader(file)]
    is_february = history.times < seconds("2020-03-01")
    return keep_rows(history, is_february), keep_rows(history, ~is_february), leaks


def score_compressor(told, leaks):
    times = np.array([time for time, _ in told.tellings])
    found = sum(((times >= leak - DAY) & (times <= leak + 2 * HOUR)).any() for leak in leaks)
    return [f"{found} of {len(leaks)}", len(np.unique(times // DAY)), f"{told.in_alert.mean():.1%}"]


def all_watched(history):
    return TrainOptions(sheet={name: Tag(role="watch") for name in history.columns})


def compressor(data):
    training, later, leaks = read_compressor(data)
    rules = {"Foreshock": foreshock_rule(fit(training, all_watched(training)))}
    rules |= {f"A band at {times} times February's extreme": band_rule(training, times) for times in (2, 10)}
    return [[label, *score_compressor(rule(later), leaks)] for label, rule in rules.items()]


def main():
    data, _ = command_line(__doc__)
    heading = ["Turbines", "Found", "Median days", "Told, untouched", "In alert", "Logged failures told"]
    print_table(heading, list(turbines(data)))
    print_table(["Air compressor", "Leaks told", "Days with a telling", "In alert"], compressor(data))


if __name__ == "__main__":
    main()
