import pytest

from support.brokers import Client
from support.bundles import write_small_bundle


@pytest.fixture
def bundle(tmp_path):
    return write_small_bundle(tmp_path / "pm1")


@pytest.fixture
def scada(port):
    """Hears all that the agent publishes, and plays the gateway too."""
    with Client(port, "foreshock/#") as client:
        yield client
