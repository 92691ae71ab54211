import pytest

from support.brokers import running_broker


@pytest.fixture
def port(tmp_path):
    with running_broker(tmp_path) as port:
        yield port
