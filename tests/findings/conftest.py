"""The simulated pump, with 144 rows a day: six weeks to train on, and four more to plant faults in."""

import pytest

from foreshock_agent.bundle.tags import Tag
from foreshock_trainer.data.settings.options import TrainOptions
from support.machines import fit, pump
from support.watching import Watch, rows_of

TRAINED_ROWS, LATER_ROWS = 6300, 4032
SHEET = {
    "load": Tag(role="condition"),
    "ambient": Tag(role="condition"),
    "bearing": Tag(part="bearing", kind="temperature", units="°C", bad="high", matters=3.0),
    "oil": Tag(part="oil", kind="temperature", units="°C", bad="high", matters=3.0),
    "winding1": Tag(part="motor", kind="temperature", units="°C", bad="high", matters=3.0),
    "winding2": Tag(part="motor", kind="temperature", units="°C", bad="high", matters=3.0),
}


class Pump:
    def __init__(self, sheet, stops=False):
        self.history = pump(TRAINED_ROWS + LATER_ROWS, stops=stops)
        self.options = TrainOptions(sheet=sheet)
        self.bundle = self.train(0)

    def train(self, first_row):
        return fit(rows_of(self.history, first_row, TRAINED_ROWS), self.options)

    def watch(self, bundle=None):
        return Watch(bundle or self.bundle, rows_of(self.history, TRAINED_ROWS))


@pytest.fixture(scope="session")
def described_pump():
    return Pump(SHEET)


@pytest.fixture(scope="session")
def guessed_pump():
    """With no tag sheet, its sensors predict each other more freely."""
    return Pump({})


@pytest.fixture(scope="session")
def stopping_pump():
    """It rests for the last 100 rows of each 700."""
    return Pump(SHEET, stops=True)


@pytest.fixture
def watch(described_pump):
    return described_pump.watch()


@pytest.fixture(params=["described_pump", "guessed_pump"])
def either_pump(request):
    return request.getfixturevalue(request.param)
