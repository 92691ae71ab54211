import pytest

from support.agents import AgentProcess
from support.brokers import Client, running_broker
from support.browsers import chromium
from support.bundles import write_small_bundle
from support.forking import kill_leftovers

pytest_plugins = ["support.tiers"]
AgentProcess.forks = True


def pytest_sessionfinish():
    kill_leftovers()


@pytest.fixture
def port(tmp_path):
    with running_broker(tmp_path) as port:
        yield port


@pytest.fixture
def bundle(tmp_path):
    return write_small_bundle(tmp_path / "pm1")


@pytest.fixture
def scada(port):
    """Hears all that the agent publishes, and plays the gateway too."""
    with Client(port, "foreshock/#") as client:
        yield client


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser
