import logging

from foreshock_agent.basics.problems import Problems
from foreshock_agent.service.systemd import LOG_LINES_A_MINUTE, LogLimit


def test_a_repeating_problem_is_logged_once_and_a_new_cause_at_once(caplog):
    problems = Problems()
    for number in range(100):
        problems.note("malformed", f"bad payload {number}")
        problems.set("broker", "refused")
    problems.set("broker", "wrong password")
    assert caplog.messages == ["bad payload 0", "refused", "wrong password"]
    problems.clear("broker")
    assert problems.current() == ["bad payload 99"]


def test_a_flood_of_lines_is_cut_short_and_hides_no_error():
    limit = LogLimit()
    lines = [logging.makeLogRecord({"levelno": logging.INFO, "msg": "alarm"}) for _ in range(1000)]
    passed = [line.getMessage() for line in lines if limit.filter(line)]
    assert passed.count("alarm") == LOG_LINES_A_MINUTE
    assert "left out" in passed[-1]
    assert limit.filter(logging.makeLogRecord({"levelno": logging.ERROR}))
