"""A pytest plugin: which tests `--quick` leaves out, and which the workers start with."""

import pytest

# The files that take longest. Were they to start last, the other workers would stand idle.
LONGEST = (
    "test_demo.py",
    "test_models.py",
    "test_train.py",
    "test_over_mqtt.py",
    "test_faults.py",
    "test_fleet.py",
    "test_unprivileged.py",
    "test_backtest.py",
    "test_whole_way.py",
    "test_install.py",
)
# With --quick, a test is skipped as it reaches one of these, so a new test needs no mark.
SLOW_STEPS = {
    "support.brokers.Mosquitto.__init__": "a broker",
    "foreshock_trainer.workflows.demo.broker._start": "a broker",
    "support.browsers.sync_playwright": "a browser",
    "support.forking.Forked.__init__": "a process",
    "foreshock_trainer.data.settings.plan.Plan.__init__": "training",
}
SLOW_FILES = ("test_install.py", "test_unprivileged.py")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out what needs a broker, a browser or training")


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        items[:] = [item for item in items if item.path.name not in SLOW_FILES]
    if hasattr(config, "workerinput"):
        items.sort(key=_place)


def _place(item):
    return LONGEST.index(item.path.name) if item.path.name in LONGEST else len(LONGEST)


@pytest.fixture(scope="session", autouse=True)
def _skip_slow_steps(pytestconfig):
    with pytest.MonkeyPatch.context() as patch:
        if pytestconfig.getoption("quick"):
            for target, need in SLOW_STEPS.items():
                patch.setattr(target, _skipping(need))
        yield


def _skipping(need):
    def skip(*_, **__):
        pytest.skip(f"it needs {need}")

    return skip
