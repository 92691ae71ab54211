"""A quality means the same in a history as in a live message."""

import polars as pl
import pytest

from foreshock_agent.monitor import BAD
from foreshock_trainer.data.history.cells.quality import good_code, is_bad
from support.sinks import NOW, Feed

GOOD = [192, 200, 216, 255, 0x01C0, 0x00960000, "Good_Provisional", "OK", "{overridden}", "Fine. StatusGood (0x0)"]
OPC_DA_UNUSABLE = [0, 24, 26, 64, 68, 84, 86, 91]
OTHER_UNUSABLE = [257, 500, 516, 769, 0x40900000, 0x808C0000, -2147483136]
UNUSABLE_WORDS = ["Bad_Stale", "Uncertain", "Error", "Error_Configuration", 'Error_IO("closed")', "{down}", "Stale"]


@pytest.mark.parametrize("code", [*GOOD, *OPC_DA_UNUSABLE, *OTHER_UNUSABLE, *UNUSABLE_WORDS])
def test_the_trainer_and_the_agent_agree(code):
    column = pl.Series("Quality", ["192", "192", str(code)])
    assert is_bad(column, good_code([column])).to_list() == [False, False, code not in GOOD]
    expected = [(NOW, "a", 7 if code in GOOD else BAD)]
    assert Feed().send({"a": {"value": 7, "quality": code}}) == expected
    assert Feed().send({"a": 7, "quality": code}) == expected


@pytest.mark.parametrize(("word", "is_usable"), [("Error_Configuration", False), ("Error_42", True), ("Running", True)])
def test_a_status_spoils_a_row_only_with_a_word_that_a_standard_defines(word, is_usable):
    assert is_bad(pl.Series("Status", ["Stopped", word]), good=0).to_list() == [False, not is_usable]
    assert Feed().send({"a": 7, "status": word}) == [(NOW, "a", 7 if is_usable else BAD)]
