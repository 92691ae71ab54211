"""The work list, a finding's history, and the answers."""

import itertools

import pytest

from foreshock_console.records import MAX_STEPS
from foreshock_console.site.cases import MAX_UNSEEN
from support.screens import finding_page, first_screen, page, press, rows, work_list
from support.sites import at


def ids(web, **query):
    return [row["id"] for row in work_list(web, **query)]


def story(web, finding_id="f1"):
    return [each.get("label") or each["text"] for each in finding_page(web, finding_id)["history"]]


def test_the_unacknowledged_and_the_most_severe_come_first(agents, web):
    agents.finding("a", finding_id="notice", severity="notice")
    agents.finding("a", finding_id="shelved", severity="danger", shelved_until=at(480))
    agents.finding("a", finding_id="taken", severity="danger", acknowledged_by="Ana")
    agents.finding("b", finding_id="alert", minute=180)
    agents.finding("c", finding_id="critical", criticality="high")
    agents.finding("d", finding_id="danger", severity="danger", criticality="low")
    agents.alarm("older_agent", 5)
    assert ids(web) == ["danger", "critical", "alert", "a1", "taken", "notice", "shelved"]
    alert, taken = work_list(web)[2], work_list(web)[4]
    assert (alert["part"], alert["amount"], alert["age"]) == ("bearing", "+7.9 °C", "3 hours")
    assert (alert["acknowledged_by"], taken["acknowledged_by"]) == (None, "Ana")


def test_filters_combine_take_words_in_any_order_and_leave_the_counts_whole(agents, web):
    agents.finding("pump1", area="Hall 2", description="Boiler feed pump")
    agents.finding("fan", finding_id="f2", tag="vib", area="Roof", severity="danger", acknowledged_by="Ana")
    agents.state("pump2", area="Hall 2", description="Spare feed pump", health="no_data")
    assert (ids(web, search="BEARING_temp  feed"), list(rows(web, search="pump feed"))) == (["f1"], ["pump1", "pump2"])
    assert (ids(web, area="Roof"), ids(web, severity="alert"), ids(web, state="acknowledged")) == (
        ["f2"],
        ["f1"],
        ["f2"],
    )
    assert (ids(web, area="Roof", severity="alert"), list(rows(web, state="blind"))) == ([], ["pump2"])
    narrowed = first_screen(web, search="nothing")
    assert (narrowed["counts"], narrowed["areas"]) == ({"alarm": 2, "blind": 1}, ["Hall 2", "Roof"])


@pytest.mark.parametrize("order", list(itertools.permutations(["event", "finding", "state"])), ids=" ".join)
def test_the_alarm_that_sums_up_a_finding_is_no_second_entry(agents, web, order):
    message = {"id": "1", "finding_id": "f1", "state": "opened", "time": at(0), "cause": "level"}
    send = {
        "event": lambda: agents.event("pump", "raised"),
        "finding": lambda: agents.send("pump", "finding", **message),
        "state": lambda: agents.state("pump", alarm=True, alarm_id="a1", findings=[message]),
    }
    for leaf in order:
        send[leaf]()
    assert (ids(web), [entry["id"] for entry in page(web)["log"]]) == (["f1"], ["f1"])


@pytest.mark.parametrize(
    ("cause", "sensor", "why", "amount"),
    [
        ("limit", {"value": 91.26, "limit": 90}, "went above its limit of 90 °C, to 91.3 °C", "91.3 °C"),
        ("level", {"value": 61, "expected": 60, "distance": -4.04}, "is 4.0 °C below expected", "-4.0 °C"),
        ("spread", {"distance": 0.8}, "is noisier than usual, by 0.80 °C", "+0.80 °C noise"),
        ("not_repaired", {"distance": 12}, "is still 12 °C above expected after the repair", "+12 °C"),
        ("of_a_later_release", {}, "has changed", ""),
    ],
)
def test_each_cause_is_put_in_words_with_description_and_units(agents, web, cause, sensor, why, amount):
    agents.finding("pump", cause=cause, sensors=[{"name": "T1", "units": "°C", "description": "Oil", **sensor}])
    assert (work_list(web)[0]["why"], work_list(web)[0]["amount"]) == (f"Oil (T1) {why}.", amount)


def test_the_amount_is_the_lasting_one_until_a_reading_clearly_says_otherwise(agents, web):
    agents.finding("pump", sensors=[{"name": "bearing_temp", "distance": 1.2}])
    for minute, value, amount in ((1, 59.5, "+1.2"), (2, 65.0, "+5.0")):
        agents.sensors("pump", minute, value)
        assert (work_list(web)[0]["amount"], amount[1:] in work_list(web)[0]["why"]) == (amount, True)
    agents.finding("pump", "updated", 3, part=None, cause="drift", sensors=[{"name": "oil", "distance": -2.0}])
    assert work_list(web)[0]["why"] == "oil has fallen by 2.0."


def test_each_finding_has_its_chart_even_if_its_tag_is_not_published(agents, web):
    agents.finding("pump")
    agents.sensors("pump", 1, 68.0)
    agents.finding("pump", minute=2, finding_id="f2", tag="oil", value=91.0, cause="limit")
    assert {name: chart["value"] for name, chart in page(web)["charted"]} == {"bearing_temp": [68.0], "oil": [91.0]}


def test_the_history_keeps_what_was_first_said_and_each_later_step(agents, web, sent, timer):
    opened = agents.finding("pump")
    timer.now += 60
    press(web, "acknowledge", finding_id="f1", by="Ana")
    agents.finding("pump", "updated", acknowledged_by="Ana")
    press(web, "work_order", finding_id="f1", by="Ana", note="WO-17")
    press(web, "note", finding_id="f1", by="Ben", note="Grease is dry")
    timer.now += 60
    agents.finding("pump", "escalated", 30, value=75.0, severity="danger")
    agents.send("pump", "finding", **opened)
    shown = finding_page(web)
    assert story(web) == [
        "Opened",
        "Ana acknowledged it.",
        "Ana gave it work order WO-17.",
        "Ben wrote a note.",
        "Escalated",
    ]
    assert (shown["history"][0]["text"], shown["amount"]) == ("bearing_temp is 7.9 °C above expected.", "+15 °C")
    assert (shown["acknowledged_by"], shown["work_order"]) == (None, "WO-17")
    assert [(command.action, command.finding_id) for _, command in sent] == [("acknowledge", "f1")]
    for minute in range(31, 131):
        agents.finding("pump", "updated", minute, value=minute + 60.0, severity="danger")
    labels = [each["label"] for each in page(web)["log"][0]["steps"]]
    assert (labels[:3], len(labels)) == (["Opened", "Escalated", "Updated"], MAX_STEPS)


def test_the_state_makes_up_for_missed_messages_and_a_lagging_one_closes_nothing(agents, web):
    message = {"id": "2", "finding_id": "f1", "state": "updated", "time": at(5), "cause": "level"}
    agents.state("pump", 5, findings=[message])
    agents.state("pump", 4, findings=[])
    agents.state("pump", time=None, health="error", findings=[])
    assert (ids(web), story(web)) == (["f1"], ["First heard"])
    agents.state("pump", 6, findings=[])
    assert (ids(web), story(web)[-1]) == ([], "Ended while the console was not listening")
    agents.state("pump", 7, findings=[message])
    assert ids(web) == ["f1"]


def test_a_replay_that_brings_an_id_back_opens_it_anew(agents, web, timer):
    opened = agents.finding("pump")
    closed = agents.finding("pump", "closed", 30, reason="accepted")
    agents.state("pump", findings=[opened])
    assert ids(web) == []
    timer.now += 60
    agents.send("pump", "finding", **opened)
    agents.state("pump", findings=[opened])
    assert ids(web) == ["f1"]
    agents.send("pump", "finding", **closed)
    assert story(web) == ["Opened", "Accepted after 30 minutes"]


def test_findings_that_ended_unseen_are_bounded_in_number_and_in_time(agents, site, web, timer):
    for minute in range(MAX_UNSEEN + 5):
        agents.finding("pump", minute=minute, finding_id=str(minute))
        agents.finding("pump", "closed", minute, finding_id=str(minute), reason="recovered")
    site.cases.retire_old(site.assets.values())
    assert [row["id"] for row in first_screen(web)["ended"]] == [str(n) for n in range(MAX_UNSEEN + 4, 4, -1)]
    timer.now += 8 * 86400
    site.cases.retire_old(site.assets.values())
    assert (first_screen(web)["ended"], len(page(web)["log"])) == ([], MAX_UNSEEN + 5)


def test_a_finding_says_whether_its_repair_worked(agents, web):
    agents.finding("pump")
    agents.finding("pump", "closed", 30, reason="repaired")
    for verdict, worked in (("checking", None), ("worked", True)):
        agents.state("pump", 60, findings=[], repairs={"f1": verdict})
        assert finding_page(web)["repair"]["worked"] is worked
    agents.finding("pump", minute=90, finding_id="f2", cause="not_repaired")
    assert finding_page(web)["repair"] == {"worked": False, "text": "The repair did not work.", "id": "f2"}


@pytest.mark.parametrize(
    "answer", [{"action": "repaired"}, {"action": "label", "useful": True}, {"action": "acknowledge"}]
)
def test_two_people_giving_one_answer_send_it_once_and_lose_no_note(agents, web, sent, answer):
    agents.finding("pump")
    press(web, **answer, finding_id="f1", by="Ana")
    for note in (None, "Me too"):  # before the reply, and after it
        assert press(web, **answer, finding_id="f1", by="Ben", note=note)["error"].startswith("Ana has already")
        agents.send("pump", "reply", id=sent[0][1].id, ok=True)
    assert (len(sent), story(web)[2:]) == (1, ["Ben wrote a note."])


def test_an_answer_may_be_changed_and_given_again_and_to_another_finding(agents, web, sent):
    agents.finding("pump")
    agents.finding("pump", finding_id="f2")
    for action, finding_id in (("shelve", "f1"), ("shelve", "f2"), ("unshelve", "f1"), ("shelve", "f1")):
        agents.send("pump", "reply", id=press(web, action, finding_id=finding_id)["id"], ok=True)
    assert len(sent) == 4


def test_a_command_that_waited_for_the_agent_is_logged_under_the_alarm_that_it_ended(agents, web, timer):
    agents.alarm("pump")
    agents.status(status="offline")
    agents.send("pump", "command", id="1", action="accept", by="Ana")
    timer.now += 3600
    agents.event("pump", "cleared", 10, reason="recovered")
    agents.event("pump", "raised", 20, alarm_id="a2")
    agents.event("pump", "cleared", 30, alarm_id="a2", reason="accepted")
    agents.send("pump", "reply", id="1", ok=True)
    assert [(entry["id"], len(entry["actions"])) for entry in page(web)["log"]] == [("a2", 1), ("a1", 0)]


def test_a_finding_can_be_acknowledged_without_its_agent_and_nothing_is_sent(agents, web, sent):
    agents.finding("pump")
    agents.status(status="offline")
    press(web, "acknowledge", finding_id="f1", by="Ana")
    assert (work_list(web)[0]["acknowledged_by"], sent) == ("Ana", [])
