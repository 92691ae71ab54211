import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_console.asset_page import asset_page
from foreshock_console.records import Alarm
from foreshock_console.site import Site
from foreshock_console.store import MAX_RECORDS, RING, Store

FIXTURE = Path(__file__).parents[1] / "fixtures" / "console-v1.sqlite"


def times(store):
    return np.array(list(store.sample_times("pump", "score").values()))


def test_a_series_thins_with_age_and_carries_on_after_a_restart(tmp_path):
    for part in np.split(np.arange(20_000.0), 2):
        with closing(Store(tmp_path / "db")) as store:
            for time in part.tolist():
                store.add_sample("pump", "score", time, None)
            kept = times(store)
    assert len(kept) < 8 * RING
    assert kept[0] < 100
    assert (np.diff(kept) <= np.maximum((kept[-1] - kept[:-1]) / RING, 1)).all()


def test_where_time_goes_back_the_newer_samples_stand():
    store = Store(None)
    for time in (1, 2, 3, 4, 2, 2.5):
        store.add_sample("pump", "score", time, None)
    assert times(store).tolist() == [1, 2, 2.5]


def test_the_file_and_each_assets_records_are_bounded(tmp_path):
    with closing(Store(tmp_path / "db", max_bytes=200_000)) as store:
        for number in range(1000):
            store.add_sample("pump", "score", number, bytes(1000))
            store.put("pump", str(number), Alarm(str(number), number))
            store.commit()
        assert times(store)[-1] == 999
        assert [alarm.first_heard for alarm in store.records("pump", Alarm)] == list(range(1000))[-MAX_RECORDS:]
    assert (tmp_path / "db").stat().st_size < 250_000


def test_a_file_in_use_a_newer_one_and_another_programs_are_refused(tmp_path):
    with closing(Store(tmp_path / "db")), pytest.raises(InputError, match="another console is using it"):
        Store(tmp_path / "db")
    for name, change, words in (("db", "PRAGMA user_version = 2", "newer"), ("its", "CREATE TABLE t (a)", "program")):
        with closing(sqlite3.connect(tmp_path / name)) as database:
            database.execute(change)
        with pytest.raises(InputError, match=words):
            Store(tmp_path / name)


def test_format_1_opens_whole(tmp_path):
    site = Site(Store(Path(shutil.copy(FIXTURE, tmp_path))), "foreshock")
    page = asset_page(site, site.assets["pump"], None, None)
    (alarm,) = page["log"]
    assert (alarm["standing"], alarm["useful"], alarm["actions"][0]["note"]) == (True, True, "Dry grease")
    assert page["charted"][0][1]["value"] == [60.0, 64.0, 67.9]
    assert (page["scores"]["wmd"], page["rul"]["median"]) == ([0.2, 2.0], [600])
