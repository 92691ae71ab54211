"""`foreshock vibration`: the features and the bearing's verdict of each waveform in a list."""

import math
from pathlib import Path
from typing import Any

import click
import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.inputs.waveform_settings import BearingSettings
from foreshock_kernels.vibration.features import Orders
from foreshock_trainer.cli.options import split_names
from foreshock_trainer.cli.output import check_not_read, write_whole
from foreshock_trainer.data.history.table import DateOrder, ReadOptions, Remarks
from foreshock_trainer.workflows.vibration.listing import NUMBERS, read_listing
from foreshock_trainer.workflows.vibration.outputs import FeatureHistory, TrendPage, json_line, text_line
from foreshock_trainer.workflows.vibration.survey import survey


@click.command("vibration")
@click.argument("path", metavar="LIST", type=Path)
@click.option("--json", "as_json", is_flag=True, help="Print a line of JSON for each file and channel.")
@click.option("--out", type=Path, metavar="FILE", help="A .csv for a history that train reads, or an .html for charts.")
@click.option("--rpm", type=float, help="The shaft's speed, to within 3%.")
@click.option("--outer", type=float, metavar="ORDER", help="The outer race's defect order (BPFO).")
@click.option("--inner", type=float, metavar="ORDER", help="The inner race's defect order (BPFI).")
@click.option("--ball", type=float, metavar="ORDER", help="The ball spin order (BSF). A defect shows at twice it.")
@click.option("--cage", type=float, metavar="ORDER", help="The cage's order (FTF).")
@click.option("--elements", type=int, help="The number of balls or rollers in a row.")
@click.option("--element-diameter", type=float, help="Their diameter.")
@click.option("--pitch-diameter", type=float, help="That of the circle through their centres, in the same unit.")
@click.option("--contact-angle", type=float, metavar="DEGREES", help="[default: 0]")
@click.option("--g-per-count", type=float, help="What a sample of 1 is, in g.  [default: 1]")
@click.option("--sample-rate", type=float, metavar="HZ", help="Of CSV files that do not show it.")
@click.option("--names", metavar="A,B", multiple=True, callback=split_names, help="Of the channels.  [default: ch1,…]")
@click.option("--timezone", metavar="ZONE", help="The zone of times without an offset.  [default: UTC]")
@click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="Where the dates do not show it.")
def command(
    path: Path,
    as_json: bool,
    out: Path | None,
    names: tuple[str, ...],
    timezone: str | None,
    date_order: DateOrder | None,
    **flags: Any,
) -> None:
    """Name bearing defects in raw vibration.

    LIST is one WAV file, or a table with a row for each WAV or CSV file. Its columns are file and, where known, time,
    rpm, outer, inner, ball, cage, g_per_count and sample_rate. A flag gives a number for all the files.
    """
    if out and out.suffix.lower() not in (".csv", ".html"):
        raise InputError(f"{out}: --out must end in .csv, for a history, or in .html, for charts.")
    if len(set(names)) < len(names):
        raise InputError("--names: two channels have one name. Give each its own.")
    notes = Remarks()
    reading = ReadOptions(timezone=timezone, date_order=date_order)
    listing = read_listing(path, _given_numbers(flags), reading, notes)
    output: FeatureHistory | TrendPage | None = None
    if out:
        check_not_read(out, (path, *(entry.path for entry in listing.entries)))
        is_history = out.suffix.lower() == ".csv"
        output = FeatureHistory(listing, names) if is_history else TrendPage(listing, names, path.name)
    waveforms = defects = 0
    for verdict in survey(listing, notes):
        waveforms += 1
        defects += verdict.analysis.bearing != "none"
        if verdict.analysis.problem:
            notes.count(
                "Waveforms that could not be judged", 1, f"{verdict.entry.file}, {verdict.analysis.problem[:-1]}"
            )
        if output:
            output.add(verdict)
        if as_json:
            click.echo(json_line(verdict, listing).decode())
        elif not output:
            click.echo(text_line(verdict))
    for sentence in notes.sentences():
        click.echo(sentence, err=True)
    if out and output:
        text = output.render()
        write_whole(out, lambda file: file.write(text.encode(errors="replace")))
        click.echo(f"{waveforms:,} waveforms, {defects:,} of them with a bearing defect: {out}", err=as_json)


def _given_numbers(flags: dict[str, Any]) -> dict[str, float]:
    given = {name: value for name, value in flags.items() if value is not None}
    for name, most in NUMBERS.items():
        if name in given and not 0 < given[name] <= most:
            raise InputError(f"--{name.replace('_', '-')}: give a number above 0 and up to {most:,.0f}.")
    of_bearing = {name: value for name, value in given.items() if name in BearingSettings.__struct_fields__}
    try:
        orders = Orders(*msgspec.convert(of_bearing, BearingSettings).orders())
    except msgspec.ValidationError as error:
        cause = str(error).replace("`$.", "`--").replace("_", "-")
        raise InputError(f"The bearing's flags: {cause}.") from None
    known_orders = {name: order for name, order in orders._asdict().items() if not math.isnan(order)}
    return {name: given[name] for name in NUMBERS if name in given} | known_orders
