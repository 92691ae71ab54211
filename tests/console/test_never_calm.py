"""The ways in which a console could look calm while nothing watches, or while a fault stands."""

import pytest

from foreshock_agent.basics.times import format_time
from foreshock_console.site import Site
from foreshock_console.web import make_app
from support.screens import first_screen, page, press, rows, titles, work_list
from support.sites import Agents, at

SILENT = [("blind", "Agent edge1 has fallen silent.")]


@pytest.mark.parametrize("clock_error", [-3600, 0, 3600])
def test_an_agent_whose_heartbeat_stops_watches_nothing_whatever_its_clock(agents, web, timer, clock_error):
    agents.state("pump")
    for _ in range(4):
        agents.status(time=format_time(timer.now + clock_error, "utc"))
        timer.now += 60
        assert (rows(web)["pump"]["level"], titles(web)) == ("normal", [])
    timer.now += 15
    assert (rows(web)["pump"]["level"], titles(web)) == ("blind", SILENT)
    assert "Nothing is watching" in rows(web)["pump"]["why"]
    assert "not running" in press(web, "repaired")["error"]


@pytest.mark.parametrize("clock_error", [0, 3600])
def test_a_retained_status_that_a_broker_brings_back_is_no_heartbeat(site, web, timer, clock_error):
    retained = Agents(lambda *message: site.take(*message, retained=True))
    last_beat = format_time(timer.now + clock_error, "utc")
    for expected in ([], SILENT):
        site.connected()
        retained.status(time=last_beat)
        assert titles(web) == expected
        timer.now += 80


def test_a_new_console_knows_an_old_retained_status_at_once_and_trusts_an_older_agent(site, web, timer):
    retained = Agents(lambda *message: site.take(*message, retained=True))
    retained.status("edge0")
    retained.status(time=format_time(timer.now - 600, "utc"))
    assert titles(web) == SILENT
    timer.now += 86400
    assert titles(web) == SILENT


@pytest.mark.parametrize(
    "status", [{"input_connected": False}, {"problems": ["No connection to broker a:1: refused."]}]
)
def test_an_agent_without_its_input_broker_has_a_banner(agents, web, status):
    agents.state("pump")
    agents.status(**status)
    assert (titles(web), rows(web)["pump"]["level"]) == (
        [("blind", "Agent edge1 has lost its sensors' broker.")],
        "blind",
    )


def test_of_two_agents_with_one_name_neither_hides_the_others_alarm(agents, web, sent):
    agents.status("edge2")
    agents.alarm("pump")
    agents.state("pump", 5, agent="edge2")
    assert (rows(web)["pump"]["level"], len(work_list(web))) == ("alarm", 1)
    assert titles(web) == [("caution", "More than one agent reports pump.")]
    assert ("two machines" in press(web, "repaired")["error"], sent) == (True, [])
    agents.status("edge1", "offline")  # the machine has moved to the other
    agents.state("pump", 6, agent="edge2")
    assert (rows(web)["pump"]["level"], titles(web)) == ("normal", [("blind", "Agent edge1 is offline.")])


def test_an_alarm_that_came_and_went_unheard_leaves_a_trace_until_it_is_seen(agents, site, web):
    agents.state("pump")
    site.connected(session_kept=False)
    agents.state("pump", 90, last_alarm={"alarm_id": "a1", "raised": at(10), "cleared": at(40)})
    (ended,) = first_screen(web)["ended"]
    assert ended["ending"] == "Ended while the console was not listening"
    assert "may be missing" in titles(web)[0][1]
    agents.event("pump", "raised", 10)  # the events come after all
    agents.event("pump", "cleared", 40, reason="recovered")
    (ended,) = first_screen(web)["ended"]
    assert (ended["ending"], ended["amount"]) == ("Cleared by itself after 30 minutes", "+7.9")
    press(web, "acknowledge", alarm_id="a1")
    assert (first_screen(web)["ended"], len(page(web)["log"])) == ([], 1)


@pytest.mark.parametrize("health", ["no_data", "error"])
def test_a_standing_alarm_stays_when_its_machine_goes_blind(agents, web, health):
    agents.alarm("pump")
    agents.state("pump", 5, health=health, alarm=True, alarm_id="a1")
    screen = first_screen(web)
    assert (screen["counts"], screen["needy"]) == ({"alarm": 1, "blind": 1}, 1)
    assert (screen["assets"][0]["level"], "score" in screen["assets"][0]) == ("alarm", False)
    assert screen["findings"][0]["machine"]["level"] == "blind"


def test_a_sick_machine_that_stops_does_not_turn_grey(agents, web):
    agents.finding("pump", health="stopped")
    assert (rows(web)["pump"]["level"], rows(web)["pump"]["health"]) == ("alarm", "Stopped")


def test_old_figures_are_not_shown_as_present(agents, site, web, timer):
    def figures(shown):
        values = [row["value"] for row in shown["sensors"]]
        return [shown.get("score"), shown.get("left"), shown["p_failure"], shown["findings"][0].get("left"), *values]

    agents.alarm("pump", rul={"median": 600, "low": 300, "high": 900, "p_failure": 0.8})
    agents.sensors("pump", 1, 68.0)
    assert all(figures(page(web)))
    agents.status(status="offline")
    assert not any(figures(page(web)))
    restarted = Site(site.store, "foreshock", timer)
    restarted.connected()
    shown = page(make_app(restarted, None, None).test_client())
    assert (any(figures(shown)), shown["now"], shown["label"]) == (False, None, "Not reported")


def test_unshelving_a_standing_fault_does_not_say_normal(agents, web):
    agents.state("pump", wmd=2.0, shelved_until=at(480))
    agents.state("pump", wmd=2.0)
    assert rows(web)["pump"]["label"] == "Fault stands"
    agents.state("pump", 1)
    assert rows(web)["pump"]["label"] == "Normal"


@pytest.mark.parametrize(("before", "label"), [("ok", "Settling"), ("stopped", "Stopped")])
def test_a_repair_does_not_stop_a_running_machine(agents, web, before, label):
    agents.state("pump", health=before)
    command_id = press(web, "repaired")["id"]
    agents.state("pump", 1, health="stopped")
    agents.send("pump", "reply", id=command_id, ok=True)
    assert rows(web)["pump"]["label"] == label
    agents.state("pump", 2, health="stopped")
    assert rows(web)["pump"]["label"] == "Stopped"
