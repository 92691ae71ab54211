import pytest

from foreshock_console.site import Site
from foreshock_console.store import Store
from foreshock_console.web import make_app
from support.sites import Agents, Timer


@pytest.fixture
def timer():
    return Timer()


@pytest.fixture
def site(timer):
    site = Site(Store(None), "foreshock", timer)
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
