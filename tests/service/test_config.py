import re
from pathlib import Path

import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_agent.cli.starter import starter_config
from foreshock_agent.runtime.config import load_config
from support.agents import asset, write_config

REPOSITORY = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"stat_dir": "x"}, "Did you mean `state_dir`"),
        ({"broker": {"host": "h", "password": "hunter2"}}, "Did you mean `password_file`"),
        ({"broker": {"host": "h", "tls": {"cafile": "x"}}}, "Did you mean `ca_file`"),
        ({"broker": {"host": "mqtt://h:1883"}}, "give the port as `port`"),
        ({"broker": {"host": "h", "port": 70000}}, "broker.port"),
        ({"broker": {"host": "h", "websocket": "true"}}, "such as /mqtt"),
        ({"state_dir": None}, "state_dir: it has no value"),
        ({"agent_id": "a\xa0b"}, "invisible character U+00A0"),
        ({"agent_id": "a/b"}, "cannot be used in a topic"),
        ({"topic_prefix": "site/#"}, "cannot be used in a topic"),
        ({"assets": []}, "assets"),
        ({"assets": [asset(), asset()]}, "2 assets are named 'pm1'"),
        ({"assets": [asset(bundle=None)]}, "give a `bundle`"),
        ({"assets": [asset(bundle="a\0b")]}, "assets[0].bundle"),
        ({"assets": [asset(grace="2")]}, "assets[0]: grace: '2' is not a duration"),
        *[({"assets": [asset() | {"name": name}]}, "in a topic") for name in ("+", "a#", "..", "", "a\nb", "x" * 201)],
    ],
)
def test_bad_settings_are_refused_with_file_place_and_cause(tmp_path, settings, words):
    with pytest.raises(InputError, match=re.escape(words)) as refusal:
        load_config(write_config(tmp_path, 1883, **settings))
    assert "agent.yaml" in str(refusal.value)
    assert "hunter2" not in str(refusal.value)


def test_paths_start_at_the_file_and_tls_has_its_own_port(tmp_path, monkeypatch):
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)
    broker = {
        "host": "h",
        "username": "u",
        "password_file": "$CREDENTIALS_DIRECTORY/p",
        "tls": {"ca_file": "ca"},
    }
    config = load_config(write_config(tmp_path, 0, broker=broker))
    paths = config.state_dir, config.assets[0].bundle, config.broker.tls.ca_file, config.broker.password_file
    assert paths == tuple(str(tmp_path / name) for name in ("state", "pm1", "ca", "credentials/p"))
    assert config.broker.address == ("h", 8883)


@pytest.mark.parametrize(
    ("given", "name"), [("pm1", "pm1"), ("null", "null"), ("a/b #1: {x}", "a-b-1-x"), ("..", "asset")]
)
def test_a_starter_configuration_loads_whatever_the_names(tmp_path, given, name):
    file = tmp_path / "agent.yaml"
    file.write_text(starter_config(given, "my: 'bundle'", ["x1", "a\nassets: 1", "Temp \u00b0C"]), encoding="utf-8")
    (settings,) = load_config(file).assets
    assert (settings.name, settings.bundle) == (name, str(tmp_path / "my: 'bundle'"))
    assert "Temp \u00b0C" in file.read_text(encoding="utf-8")


def test_the_manuals_example_loads(tmp_path):
    example = re.search(r"```yaml\n(.*?)```", (REPOSITORY / "docs/agent.md").read_text(encoding="utf-8"), re.DOTALL)
    (tmp_path / "agent.yaml").write_text(example[1])
    assert load_config(tmp_path / "agent.yaml").assets[0].name == "pm1"


def test_text_pasted_from_a_web_page(tmp_path):
    file = write_config(tmp_path, 1883)
    clean, text = load_config(file), file.read_text()
    file.write_text(text.replace(" ", "\xa0"), encoding="utf-8")
    assert load_config(file) == clean
    file.write_text(f"```yaml\n{text}```\n")
    with pytest.raises(InputError, match="Remove the ``` lines"):
        load_config(file)
