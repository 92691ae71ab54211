import pytest

from foreshock_console.site import Site
from foreshock_console.store import Store
from foreshock_console.web import make_app
from support.sites import Agents


@pytest.fixture
def site():
    site = Site(Store(None), "foreshock")
    site.connected()
    return site


@pytest.fixture
def agents(site):
    agents = Agents(site.take)
    agents.status()
    return agents


@pytest.fixture
def sent():
    return []


@pytest.fixture
def web(site, sent):
    return make_app(site, lambda *command: sent.append(command), None).test_client()
