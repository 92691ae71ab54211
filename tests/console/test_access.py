import mimetypes

import pytest
from click.testing import CliRunner

from foreshock_agent.basics.errors import InputError
from foreshock_console.web import make_app
from foreshock_trainer.cli.console import command
from support.screens import OWN


def accept(web, headers, **options):
    return web.post("/api/command?name=pump", json={"action": "accept"}, headers=headers, **options)


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Origin": "http://other.example"},
        OWN | {"Origin": "http://localhost:9999"},
        OWN | {"Origin": "null"},
        OWN | {"Sec-Fetch-Site": "same-site"},
        OWN | {"Host": "other.example", "Origin": "http://other.example", "Sec-Fetch-Site": "same-origin"},
    ],
)
def test_only_the_consoles_own_page_can_send_a_command(agents, web, sent, headers):
    agents.alarm("pump")
    assert (accept(web, headers).status_code, sent) == (403, [])
    assert accept(web, OWN | {"Origin": "http://localhost"}).json == {"id": sent[0][1].id}


@pytest.mark.parametrize(
    "signs",
    [
        {"headers": {"X-Forwarded-For": "192.0.2.7"}},
        {"headers": {"Forwarded": "for=192.0.2.7"}},
        {"headers": {"Via": "1.1 Caddy"}},
        {"headers": {"Sec-Fetch-Site": "none", "Connection": "close"}},
        {"headers": {"Sec-Fetch-Site": "same-origin", "Referer": "https://plant.example/"}},
        {"environ_overrides": {"SERVER_PROTOCOL": "HTTP/1.0"}},
    ],
)
def test_a_proxied_request_needs_a_password(site, web, signs):
    refused = web.get("/api/overview", **signs)
    assert (refused.status_code, "--web-password-file" in refused.text) == (403, True)
    guarded = make_app(site, None, "sésame").test_client()
    assert guarded.get("/api/overview", auth=("a", "sésame"), **signs).status_code == 200


def test_scripts_keep_their_type_whatever_the_systems_table_says(web, monkeypatch):
    monkeypatch.setattr(mimetypes, "guess_type", lambda *_: ("text/plain", None))
    paths = ("/static/page.js", "/plotly.js", "/static/console.css", "/static/icon.svg")
    assert [web.head(path).mimetype for path in paths] == ["text/javascript"] * 2 + ["text/css", "image/svg+xml"]


def test_a_password_guards_every_address(agents, site, sent):
    agents.alarm("pump")
    web = make_app(site, lambda *command: sent.append(command), "sésame").test_client()
    for path in (
        "/",
        "/asset",
        "/report",
        "/findings.csv",
        "/api/notifications",
        "/api/overview",
        "/api/asset?name=pump",
        "/static/page.js",
        "/plotly.js",
    ):
        assert [web.head(path, auth=auth).status_code for auth in (None, ("a", "x"), ("a", "sésame"))] == [
            401,
            401,
            200,
        ]
    assert (accept(web, OWN).status_code, sent) == (401, [])


@pytest.mark.parametrize(
    ("status", "words"), [({"status": "offline"}, "not running"), ({"commands": False}, "add commands: true")]
)
def test_a_command_that_cannot_be_obeyed_now_is_not_sent(agents, web, sent, status, words):
    agents.alarm("pump")
    agents.status(**status)
    assert words in accept(web, OWN).json["error"]
    assert sent == []


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--host", "0.0.0.0"], "needs a password"),
        (["--web-password-file", "absent"], "cannot be read"),
        (["--web-password-file", "blank"], "must hold the password"),
        (["--notify", "blank"], "holds no URL"),
        (["--public-url", "plant.example"], "give the page's address"),
        (["--key-file", "blank"], "needs --cert-file"),
        (["--topic-prefix", "a/#"], "cannot start a topic"),
        (["--database", "notes"], "cannot hold the console's history"),
    ],
)
def test_bad_flags_are_refused_before_anything_listens(tmp_path, monkeypatch, flags, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "blank").write_text("\n")
    (tmp_path / "notes").write_text("Not a database. " * 100)
    with pytest.raises(InputError, match=words):
        CliRunner().invoke(command, ["--broker", "127.0.0.1:1", "--database", "db", *flags], catch_exceptions=False)
