"""What a Sparkplug host's writes mean. tests/service/test_commands_over_mqtt.py has a real host."""

import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_agent.messages.command import parse_command
from foreshock_agent.mqtt.device_commands import commands_in
from foreshock_agent.sparkplug.codec import BOOLEAN, STRING, Metric, encode


def written(name, value, now=1.0, typed=True, selection=None):
    metric = Metric(f"Commands/{name}", BOOLEAN if isinstance(value, bool) else STRING, value)
    commands = commands_in(encode(now, [metric], typed=typed), "newest", {} if selection is None else selection)
    return [parse_command(each) for each in commands]


@pytest.mark.parametrize("typed", [True, False])
@pytest.mark.parametrize(
    ("name", "value", "meaning"),
    [
        ("Accept", True, ("accept", None, None)),
        ("Repaired", True, ("repaired", None, None)),
        ("Unshelve", True, ("unshelve", None, None)),
        ("Acknowledge", True, ("acknowledge", None, None)),
        ("Shelve", "8h", ("shelve", "8h", None)),
        ("Label", " Useful", ("label", None, True)),
    ],
)
def test_each_metric_is_its_command(name, value, meaning, typed):
    assert [(each.action, each.duration, each.useful) for each in written(name, value, typed=typed)] == [meaning]


def test_a_finding_or_sensor_is_named_for_one_command_in_the_same_write_or_an_earlier_one():
    together = encode(1.0, [Metric("Commands/Accept", BOOLEAN, True), Metric("Commands/Sensor", STRING, "x1")])
    assert [parse_command(each).sensor for each in commands_in(together, None, {})] == ["x1"]
    selection = {}
    assert written("Finding", "f1", selection=selection) == written("Accept", False, selection=selection) == []
    (label,) = written("Label", "false", selection=selection)
    assert (label.finding_id, label.alarm_id) == ("f1", None)
    assert written("Accept", True, selection=selection)[0].finding_id is None


def test_a_second_delivery_has_the_same_id_a_second_press_another_and_a_release_is_nothing():
    assert written("Accept", True) == written("Accept", True) != written("Accept", True, now=2.0)
    assert written("Accept", False) == written("Shelve", "") == []


@pytest.mark.parametrize(("name", "value"), [("Accept", "no"), ("Label", "maybe"), ("Reply", "ok")])
def test_any_other_write_is_refused(name, value):
    with pytest.raises(InputError, match="Not a command"):
        written(name, value)
