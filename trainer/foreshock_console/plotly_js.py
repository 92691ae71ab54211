"""Where plotly.js is, for the console's charts and the trainer's reports."""

import importlib.util
from pathlib import Path


def plotly_js() -> Path:
    """The copy that the plotly package carries, found without the time that importing it takes."""
    package = importlib.util.find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError(name="plotly")
    return Path(package.origin).with_name("package_data") / "plotly.min.js"
