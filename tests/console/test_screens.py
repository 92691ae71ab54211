"""What the pages are told, given what the agents have said."""

import numpy as np
import pytest

from foreshock_agent.runtime.config import load_config
from foreshock_console.site import Site
from foreshock_console.web import make_app
from support.screens import OWN, page, rows, titles
from support.sites import at

DAY = 1440


def test_the_worst_come_first(agents, web):
    agents.state("pump10")
    agents.state("pump2")
    agents.state("off", health="stopped")
    agents.state("shelved", shelved_until=at(480))
    agents.state("stuck", health="sensor_fault", faults={"oil": "stuck"})
    agents.state("novel", health="of_a_later_release")
    agents.state("silent", health="no_data")
    agents.state("all_stuck", health="sensor_fault", faults={"oil": "stuck"}, wmd=None)
    agents.alarm("mild")
    agents.finding("strong", severity="danger")
    agents.alarm("urgent", wmd=1.1, rul={"median": 2580, "low": 1200, "high": 9000, "unit": "s"})
    found = rows(web)
    assert " ".join(found) == "strong urgent mild all_stuck silent novel stuck shelved off pump2 pump10"
    assert found["urgent"]["left"] == ["43 minutes", "20 minutes to 2 hours"]
    assert found["shelved"]["why"] == "Its alarms are held back for another 8 hours."
    agents.state("shelved", shelved_until=at(480), wmd=2.0)
    assert rows(web)["shelved"]["why"].endswith("still over its threshold.")
    assert (found["silent"]["level"], "score" in found["silent"]) == ("blind", False)


def test_a_dead_agent_blinds_its_own_machines_and_no_others(agents, web):
    agents.alarm("pump")
    agents.state("fan", agent="edge2")
    agents.status("edge2")
    agents.status("edge1", "offline")
    assert [(row["label"], row["level"]) for row in rows(web).values()] == [
        ("Agent offline", "blind"),
        ("Normal", "normal"),
    ]
    assert rows(web)["pump"]["why"].endswith("Last heard: alarm.")
    assert titles(web) == [("blind", "Agent edge1 is offline.")]


def test_a_machine_that_nobody_reports_any_more_stays_until_it_is_removed(agents, site, web):
    agents.state("pump")
    agents.state("withdrawn")
    site.take("foreshock/asset/withdrawn/state", b"")
    assert web.post("/api/forget?name=pump", headers=OWN).status_code == 409
    restarted = Site(site.store, "foreshock")
    restarted.connected()
    web = make_app(restarted, None, None).test_client()
    assert [(name, row["label"]) for name, row in rows(web).items()] == [("pump", "Not reported")]
    web.post("/api/forget?name=pump", headers=OWN)
    assert rows(web) == {}


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda days: 7.9 * days / 6, "bearing_temp is 7.9 above expected, and has risen for 6 days."),
        (lambda days: -7.9 * days / 6, "bearing_temp is 7.9 below expected, and has fallen for 6 days."),
        (lambda days: 7.9 * (days > 3), "bearing_temp is 7.9 above expected, and has been for 3 days."),
        (lambda days: 7.9 + 0 * days, "bearing_temp is 7.9 above expected, and has been for at least 20 days."),
    ],
)
def test_the_sentence_says_how_far_and_for_how_long(agents, web, fault, words):
    minutes = np.arange(0, 20 * DAY + 1, 30)
    load, noise = 60 + 8 * np.sin(minutes / 200), np.random.default_rng(0).normal(0, 0.3, len(minutes))
    values = load + fault(np.maximum(minutes / DAY - 14, 0)) + noise - noise[-1] * (minutes == minutes[-1])
    agents.alarm("pump", 18 * DAY)
    for minute, value, expected in zip(minutes.tolist(), values, load, strict=True):
        agents.sensors("pump", minute, value, expected)
    assert page(web)["why"] == words
    ((name, columns),) = page(web, span=86400)["charted"]
    assert (name, columns["value"], columns["expected"]) == ("bearing_temp", list(values[-49:]), list(load[-49:]))


def test_without_published_sensors_the_events_tell_what_they_can(agents, web):
    agents.alarm("pump")
    shown = page(web)
    assert (shown["why"], shown["has_sensors"]) == ("bearing_temp is 7.9 above expected.", False)
    assert shown["charted"][0][1]["value"] == [67.9]
    agents.alarm("first_release", sensors=[{"name": "vacuum", "share": 1, "change": -3.2}])
    assert page(web, "first_release")["why"] == "vacuum has fallen by 3.2."


def test_the_log_says_who_did_what_and_repeats_change_nothing(agents, site, web):
    agents.alarm("pump")
    site.take("foreshock/asset/pump/command", b'{"id": "old", "action": "repaired"}', retained=True)
    for _ in range(2):
        agents.send("pump", "command", id="1", action="accept", by="day shift", note="New set-point")
        agents.send("pump", "reply", id="1", ok=True)
        agents.event("pump", "cleared", 30, reason="accepted")
        agents.state("pump", 30)
        agents.event("pump", "raised")
    agents.send("pump", "reply", id="2", ok=False, error="No.", command={"id": "2", "action": "unshelve"})
    loose, alarm = page(web)["log"]
    assert (alarm["what"], alarm["ending"]) == ("Lasting deviation in bearing_temp", "Accepted after 30 minutes")
    assert [(each["text"], each["note"]) for each in alarm["actions"]] == [
        ("day shift accepted the levels as normal.", "New set-point")
    ]
    assert [(each["text"], each["remark"]) for each in loose["actions"]] == [("Someone sent unshelve.", "Refused: No.")]


def test_noise_has_an_amount_and_values_have_no_more_digits_than_matter(agents, web):
    agents.alarm("pump", reason="spread", sensors=[{"name": "vibration", "share": 1, "change": 0.4321}])
    readings = {"load": {"value": 81.2345}, "oil": {"value": 5.43219, "expected": 5.01234, "low": 4, "high": 6}}
    agents.send("pump", "sensors", time=at(0), sensors=readings)
    assert page(web)["why"] == "vibration is noisier than usual, by 0.43."
    assert [(row["value"], row["expected"]) for row in page(web)["sensors"]] == [("81.2", ""), ("5.4", "5.0")]


def test_each_dulled_sensor_is_named_with_what_it_could_still_find(agents, web):
    dulled = {"bearing_temp": 4.25, "oil": None, "flow": 12.0, "speed": 3.0}
    agents.state("pump", health="sensor_fault", faults={"load": "silent"}, dulled=dulled)
    agents.send("pump", "sensors", time=at(0), sensors={"bearing_temp": {"units": "°C", "description": "Bearing"}})
    assert rows(web)["pump"]["why"] == "load is silent. bearing_temp, oil and 2 more are watched less keenly."
    assert page(web)["remarks"][:2] == [
        "Bearing (bearing_temp) is watched less keenly: only a step of 4.2 °C or more would be found.",
        "oil is not watched: no step in it would be found.",
    ]
    assert len(page(web)["remarks"]) == len(dulled)
    agents.state("pump", dulled={"oil": None})
    assert (rows(web)["pump"]["level"], rows(web)["pump"]["label"]) == ("caution", "Watched in part")


def test_the_advice_on_publishing_sensors_can_be_pasted_and_is_not_given_without_a_bundle(agents, web, tmp_path):
    agents.state("no: 1")
    agents.state("new", health="recording", wmd=None, threshold=None)
    settings = f"agent_id: a\nbroker: {{host: b}}\nassets:\n{page(web, 'no: 1')['sensors_advice']}\n"
    (tmp_path / "agent.yaml").write_text(settings + "    bundle: b\n    inputs: [{topic: t}]\n")
    (asset,) = load_config(tmp_path / "agent.yaml").assets
    assert (asset.name, asset.sensors_interval, page(web, "new")["sensors_advice"]) == ("no: 1", "1min", None)


def test_a_machines_page_has_its_bundle_and_each_deployment_once(agents, web):
    deployed = {"id": "d1", "action": "deploy", "time": at(0), "by": "ana@desk", "model": "m2", "replaced": "m1"}
    bundle = {"model": "m2", "verdict": "better_than_chance", "deployed": at(0), "deployed_by": "ana@desk"}
    agents.state("pump", bundle=bundle, deployments=[deployed])
    agents.state("pump", 5, bundle=bundle, deployments=[deployed, deployed | {"id": "d2", "action": "rollback"}])
    shown = page(web)
    assert (shown["bundle"]["verdict"], shown["bundle"]["deployed_by"]) == ("better than chance", "ana@desk")
    assert [entry["actions"][0]["text"] for entry in shown["log"]] == [
        "ana@desk went back to the bundle before.",
        "ana@desk deployed a bundle.",
    ]


def test_a_counter_is_spoken_of_in_cycles(agents, web):
    rul = {"median": 40, "low": 25, "high": 70, "unit": "cycles"}
    agents.send("engine", "event", alarm_id="a", state="raised", time=100, wmd=2, threshold=1)
    agents.state("engine", time=112, alarm=True, alarm_id="a", rul=rul)
    shown = page(web, "engine")
    assert (shown["standing"], shown["left"]) == ("for 12 cycles", ["40 cycles", "25 to 70 cycles"])


def test_any_number_may_be_null_or_extreme(agents, web):
    agents.alarm("pump", sensors=[{"name": "a", "value": None, "expected": None}], wmd=None, threshold=0)
    for minute in range(20):
        readings = {"a": {}, "b": {"value": 1e308, "expected": -1e308, "low": 0, "high": 0}, "c": {"value": 0}}
        agents.send("pump", "sensors", time=at(minute), sensors=readings)
    assert [row["value"] for row in page(web)["sensors"]] == ["", "1e+308", "0"]
    assert rows(web)["pump"]["why"] == "a has changed."


@pytest.mark.parametrize("payload", [b"\xff", b"[]", b'{"health": "ok", "time": "noon"}', b"[" * 2**21], ids=len)
def test_an_unreadable_message_is_reported_and_changes_nothing(agents, site, web, payload):
    agents.alarm("pump")
    site.take("foreshock/asset/pump/state", payload)
    assert rows(web)["pump"]["level"] == "alarm"
    assert titles(web)[0][1].startswith("Skipped a message on foreshock/asset/pump/state")


def test_a_stuck_sensor_and_a_condition_say_what_they_are_and_no_banner_repeats_it(agents, web):
    agents.state("pump", health="sensor_fault", faults={"oil": "stuck"}, problems=["Not watching 'oil'."])
    agents.status(problems=["Asset 'pump': Not watching 'oil'."])
    readings = {"load": {"value": 80}, "oil": {"value": 1, "expected": 5, "low": 4, "high": 6}}
    agents.send("pump", "sensors", time=at(0), sensors=readings)
    assert [(row["band"], row["outside"]) for row in page(web)["sensors"]] == [
        ("a condition", ""),
        ("4.0 to 6.0", "◆ stuck"),
    ]
    assert (titles(web), page(web)["remarks"]) == ([], ["Not watching 'oil'."])


def test_an_alarm_keeps_the_name_of_what_raised_it(agents, web):
    agents.alarm("pump", reason="change")
    agents.event("pump", "updated", 30, reason="drift")
    assert page(web)["log"][0]["what"] == "Sudden change in bearing_temp"


def test_a_machines_page_tells_of_its_own_problems_and_its_agents(agents, web):
    agents.state("pump", problems=["A clock is ahead."])
    agents.status(problems=["Asset 'pump': A clock is ahead.", "Asset 'fan': No samples.", "The disk is full."])
    assert titles(web) == [("caution", "Agent edge1 has 3 problems.")]
    assert (page(web)["remarks"], page(web)["notices"][0]["details"]) == (["A clock is ahead."], ["The disk is full."])
