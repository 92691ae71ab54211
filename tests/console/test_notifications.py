"""Who is told what and when, with a real webhook and the test's own clock."""

import logging

import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import format_time
from foreshock_console.notify.notifier import Notifier
from foreshock_console.notify.outbox import Outbox
from foreshock_console.notify.receivers import read_receivers
from foreshock_console.site import Site
from foreshock_console.store import Store
from foreshock_console.web import make_app
from support.receivers import Webhook
from support.screens import OWN, press, titles
from support.sites import Agents, at


class Console:
    """All of it but the broker and the threads."""

    def __init__(self, folder, timer, hook):
        self.folder, self.timer, self.hook, self.site = folder, timer, hook, None
        self.agents = Agents(lambda *message: self.site.take(*message))

    def start(self, *lines):
        if self.site:
            self.site.store.close()
        (self.folder / "notify").write_text("\n".join(lines or [self.hook.url]))
        self.site = Site(Store(self.folder / "db"), "foreshock", self.timer)
        self.site.connected()
        self.outbox = Outbox(self.site, read_receivers(self.folder / "notify"), "https://plant.example/")
        self.notifier = Notifier(self.site, self.outbox)
        self.web = make_app(self.site, lambda *_: None, None, self.outbox).test_client()
        self.agents.status()

    def run(self, seconds=10, step=1):
        """The titles that arrived meanwhile."""
        before = len(self.hook.received)
        for _ in range(seconds // step):
            self.timer.now += step
            self.notifier.tick()
            for line in self.outbox.lines:
                self.outbox.deliver(line)
        return self.hook.titles[before:]


@pytest.fixture
def console(tmp_path, timer):
    with Webhook() as hook:
        console = Console(tmp_path, timer, hook)
        console.start()
        yield console
        console.site.store.close()


def test_openings_and_escalations_are_sent_once_and_nothing_else(console):
    agents = console.agents
    agents.finding("fan", severity="notice")
    agents.event("pump", "raised")
    opened = agents.finding("pump", advice="Check the grease.")
    assert console.run() == ["Alert: pump, bearing, bearing_temp +7.9 °C"]
    (sent,) = console.hook.received
    link = "https://plant.example/finding?name=pump&id=f1"
    assert sent["message"].splitlines() == ["pump: bearing_temp is 7.9 °C above expected.", "Check the grease.", link]
    assert {"asset": "pump", "finding_id": "f1", "kind": "alert", "link": link}.items() <= sent["foreshock"][0].items()
    console.start()
    agents.send("pump", "finding", **opened)
    agents.finding("pump", "updated", 5, value=69.0)
    assert console.run() == []
    agents.finding("pump", "escalated", 9, value=80.0)
    agents.finding("fan", "escalated", 9)
    assert console.run() == [
        "Alert: fan, bearing, bearing_temp +7.9 °C",
        "Alert, escalated: pump, bearing, bearing_temp +20 °C",
    ]
    agents.finding("pump", "closed", 20, reason="recovered")
    assert console.run() == []


def test_an_older_agents_alarm_is_sent_even_if_it_is_over(console):
    console.agents.event("pump", "raised")
    console.agents.event("pump", "cleared", 30, reason="recovered")
    assert console.run() == ["Alert: pump, bearing_temp +7.9"]
    assert "It is already over" in console.hook.received[0]["message"]


def test_an_escalation_that_the_state_overtook_is_sent_once(console):
    opened = console.agents.finding("pump")
    console.run()
    escalated = opened | {"id": "2", "state": "escalated", "time": at(5), "severity": "danger"}
    console.agents.state("pump", 9, findings=[escalated | {"id": "3", "state": "updated", "time": at(9)}])
    assert len(console.run()) == 1
    console.agents.send("pump", "finding", **escalated)
    assert console.run() == []


def test_a_danger_repeats_hourly_until_it_is_acknowledged(console):
    console.agents.finding("pump", severity="danger")
    console.agents.finding("fan")
    console.agents.finding("mill", severity="danger", shelved_until=at(480))
    assert len(console.run(3500, 20)) == 2
    assert console.run(3900, 20) == ["Danger, still not acknowledged: pump, bearing, bearing_temp +7.9 °C"] * 2
    press(console.web, "acknowledge", finding_id="f1")
    assert console.run(4000, 20) == []


def test_a_lost_agent_is_one_notification_within_two_minutes_and_a_restart_is_none(console, timer):
    def report(**fields):
        console.agents.status(time=last_beat)
        console.agents.state("pump", **fields)
        console.agents.state("fan", **fields)

    console.agents.status(status="offline")
    assert console.run(20) == []
    last_beat = format_time(timer.now, "utc")
    report()
    assert console.run(110) == ["Watch lost: Agent edge1 has fallen silent."]
    console.start()
    console.site.connected()
    console.agents = Agents(lambda *message: console.site.take(*message, retained=True))
    report(health="no_data")
    console.agents.status(status="offline")
    assert console.run(120) == []
    console.site.broker_problem = "It is down."
    assert console.run(60) == ["Watch lost: The console cannot hear the agents."]
    console.site.connected()
    last_beat = format_time(timer.now, "utc")
    report()
    console.agents.state("fan", health="no_data")
    assert console.run(60) == ["Watch lost: fan is not watched: no data."]


def test_nothing_is_lost_to_a_failing_receiver_and_a_restart_and_no_secret_shows(console, caplog):
    caplog.set_level(logging.DEBUG)
    console.hook.status = 503
    console.agents.finding("pump")
    assert console.run(20) == []
    assert titles(console.web) == [("caution", "Notifications are not being delivered.")]
    shown = console.web.get("/api/notifications").text
    assert ("HTTP status 503" in shown, "HTTP status 503" in caplog.text) == (True, True)
    console.start(console.hook.url + "-mended")
    console.agents.finding("pump", "updated")
    console.hook.status = 200
    assert (len(console.run()), titles(console.web)) == (1, [])
    console.start()
    assert console.run() == []
    assert "s3cret" not in shown + caplog.text + (console.folder / "db").read_text("latin-1")


def test_a_flood_becomes_one_summary_and_a_trickle_one_a_minute(console):
    for number in range(100):
        console.agents.finding(f"m{number}", severity="danger" if number == 99 else "alert")
    assert console.run() == ["Foreshock: 1 danger, 99 alerts"]
    assert console.hook.received[0]["message"].startswith("Danger: m99")
    for number in range(100):
        console.agents.finding(f"n{number}")
        console.run(3)
    console.run(70)
    assert len(console.hook.received) <= 10 + 6
    assert sum(len(each["foreshock"]) for each in console.hook.received) == 200


@pytest.mark.parametrize(
    ("tags", "kinds"),
    [
        ("", "alert danger watch weekly"),
        ("danger=", "danger"),
        ("alert=", "alert danger"),
        ("hall-2=", "alert watch weekly"),
        ("roof, danger, watch=", "danger"),
    ],
)
def test_tags_narrow_by_severity_and_area_and_a_test_reaches_all(console, tags, kinds):
    console.start(tags + console.hook.url)
    console.agents.finding("pump", area="Hall 2")
    console.agents.finding("fan", area="Roof", severity="danger")
    console.agents.state("mill", area="Hall 2", health="no_data")
    console.run(40)
    press(console.web, "acknowledge", "fan", finding_id="f1")
    console.web.post("/api/notifications/test", headers=OWN)
    console.run(8 * 86400, 86400)
    assert sorted(each["foreshock"][0]["kind"] for each in console.hook.received) == sorted([*kinds.split(), "test"])


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.txt", "json://127.0.0.1/a\n\nslak://s3cret/b", "line 3"),
        ("a.txt", "json://127.0.0.1/a\ns3cret?", "line 2"),
        ("a.txt", "süd=json://127.0.0.1/s3cret", "line 1"),
        ("a.txt", "include other.txt", "not followed"),
        ("a.yml", "urls:\n  - json://127.0.0.1/a\n  - slak://s3cret/b", "cannot read"),
        ("a.yml", "urls:\n\t- json://s3cret", "line 2: not valid YAML"),
    ],
)
def test_a_url_that_would_be_skipped_is_refused_without_being_quoted(tmp_path, capfd, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words) as refusal:
        read_receivers(tmp_path / name)
    assert "s3cret" not in str(refusal.value) + capfd.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", ["# Süd\ndanger, hall-2 = {url}\n", "urls:\n  - {url}:\n      tag: danger, Hall_2\n"])
def test_either_format_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "notify").write_text(text.format(url="json://127.0.0.1/a"), encoding, newline="\r\n")
    (receiver,) = read_receivers(tmp_path / "notify")
    assert (receiver.kind_tags, receiver.areas) == (["danger"], ["hall-2"])
