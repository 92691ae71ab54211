import pytest

from foreshock_trainer.workflows.site import link
from support.workstations import write_key


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    """On loopback. An answer that is slower than this is only asked for again."""
    monkeypatch.setattr(link, "REPLY_SECONDS", 0.5)
    monkeypatch.setattr(link, "RETAINED_SECONDS", 0.2)


@pytest.fixture
def key(tmp_path):
    return write_key(tmp_path / "key")
