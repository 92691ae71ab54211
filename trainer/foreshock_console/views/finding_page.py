"""One finding's page: its evidence and its whole history."""

from foreshock_console.answering import why_no_commands
from foreshock_console.conditions import case_sentence
from foreshock_console.messages import seconds
from foreshock_console.records import Action, Case
from foreshock_console.site import Asset, Site
from foreshock_console.views import charts
from foreshock_console.views.asset_page import USUAL_CHARTS, last, sensors_advice
from foreshock_console.views.log import case_history, repair_outcome
from foreshock_console.views.notices import Json, notices
from foreshock_console.views.work_list import case_row


def finding_page(site: Site, asset: Asset, case: Case, span: float | None) -> Json:
    store = site.store
    cases = store.records(asset.name, Case)
    onset = charts.onset_of(store, asset, case, cases)
    period = charts.fitting_period(store, asset, [case], onset) if span is None else last(asset, span)
    series = charts.sensor_series(store, asset)
    names = [sensor.name for sensor in case.latest.sensors[:USUAL_CHARTS]]
    asset.tags = {sensor.name: sensor for sensor in case.latest.sensors} | asset.tags
    return case_row(site, asset, case) | {
        "notices": notices(site, asset),
        "why": case_sentence(asset, case, charts.trend_in_words(asset, case, onset)),
        "time": case.start,
        "now": asset.now,
        "no_commands": why_no_commands(site, asset),
        "repair": repair_outcome(asset, case, cases),
        "history": case_history(case, store.records(asset.name, Action), site.timer.time()),
        "has_sensors": series == "sensors",
        "sensors_advice": sensors_advice(asset, series),
        "charted": charts.sensor_charts(store, asset, series, names, period),
        "spectra": _spectra(asset, case),
    }


def _spectra(asset: Asset, case: Case) -> list[Json]:
    """Of each channel behind this finding, with the line of the fault that it names, or else the shaft's."""
    found = []
    for channel in asset.spectrum.channels if asset.spectrum else ():
        if case.id in channel.finding_ids:
            line = case.latest.cause if case.latest.cause in channel.lines else "shaft"
            shown: Json = {"name": channel.name, "newest": channel.newest, "healthy": channel.healthy}
            shown |= {"time": seconds(channel.newest.time), "line": line, "hertz": channel.lines.get(line)}
            found.append(shown)
    return found
