"""Figures as SVG that can stand inside a page, in one style."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib.figure import Figure

from foreshock_agent.basics.times import Clock

BLUE, ORANGE, RED, GREY, GREEN, PURPLE = "#1f5fa8", "#e08a00", "#c22e2e", "#7a8088", "#2a8560", "#7d4fa8"
WIDTH_INCHES = 9.5
_LONGEST_LABEL = 32


@contextmanager
def house_style() -> Iterator[None]:
    # Text stays text, so a tag name with a $ is no formula and the browser finds glyphs that matplotlib lacks.
    with matplotlib.rc_context(), warnings.catch_warnings(action="ignore", category=UserWarning):
        matplotlib.rcdefaults()
        matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "foreshock", "text.parse_math": False})
        matplotlib.rcParams.update({"font.size": 9, "legend.frameon": False, "date.converter": "concise"})
        matplotlib.rcParams.update({"axes.spines.top": False, "axes.spines.right": False})
        yield


def new_figure(height_inches: float) -> Figure:
    return Figure(figsize=(WIDTH_INCHES, height_inches), layout="constrained")


def to_svg(figure: Figure) -> str:
    file = io.StringIO()
    figure.savefig(file, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = file.getvalue()
    return re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg[svg.index("<svg") :], count=2)


def short(name: str) -> str:
    name = "".join(character if character.isprintable() else " " for character in name)
    return name if len(name) <= _LONGEST_LABEL else "…" + name[1 - _LONGEST_LABEL :]


def axis_unit(longest: float, clock: Clock) -> tuple[float, str]:
    """The size and name of the unit that suits durations up to `longest`."""
    if clock == "counter":
        return 1.0, "cycles"
    units = ((86400.0, "days"), (3600.0, "hours"), (60.0, "minutes"))
    return next((unit for unit in units if longest >= 5 * unit[0]), (1.0, "seconds"))
