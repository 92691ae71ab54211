import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_console.messages import Command
from foreshock_console.records import Action, Case, Notification, Outage
from foreshock_console.site import Site
from foreshock_console.store import MAX_RECORDS, RING, Store
from foreshock_console.web import make_app
from support.screens import finding_page, page, titles, work_list
from support.sites import Agents

FIXTURES = {version: Path(__file__).parents[1] / "fixtures" / f"console-v{version}.sqlite" for version in (1, 2)}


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
            store.put(Action("pump", Command(str(number), "accept"), number, None), number)
            store.commit()
        assert times(store)[-1] == 999
        assert [action.heard_at for action in store.records("pump", Action)] == list(range(1000))[-MAX_RECORDS:]
    assert (tmp_path / "db").stat().st_size < 250_000


def test_a_file_in_use_a_newer_one_and_another_programs_are_refused(tmp_path):
    with closing(Store(tmp_path / "db")), pytest.raises(InputError, match="another console is using it"):
        Store(tmp_path / "db")
    for name, change, words in (("db", "PRAGMA user_version = 3", "newer"), ("its", "CREATE TABLE t (a)", "program")):
        with closing(sqlite3.connect(tmp_path / name)) as database:
            database.execute(change)
        with pytest.raises(InputError, match=words):
            Store(tmp_path / name)


def opened(path):
    site = Site(Store(path), "foreshock")
    site.connected()
    return site, make_app(site, None, None).test_client()


def test_format_1_opens_whole_and_tells_nobody_again(tmp_path):
    path = Path(shutil.copy(FIXTURES[1], tmp_path))
    with closing(sqlite3.connect(path)) as database:
        (client_id,) = database.execute("SELECT client_id FROM session").fetchone()
    for _ in ("as it is migrated", "and afterwards"):
        site, web = opened(path)
        shown = page(web)
        (alarm,) = shown["log"]
        assert (alarm["standing"], alarm["useful"], alarm["actions"][0]["note"]) == (True, True, "Dry grease")
        assert alarm["what"] == "Lasting deviation in bearing_temp"
        assert shown["charted"][0][1]["value"] == [60.0, 64.0, 67.9]
        assert (shown["scores"]["wmd"], shown["rul"]["median"]) == ([0.2, 2.0], [600])
        assert (len(work_list(web)), site.store.client_id, site.store.damage) == (1, client_id, None)
        assert [case.untold_at for case in site.store.recent(Case)] == [None]
        site.store.close()


def test_format_2_opens_whole(tmp_path):
    site, web = opened(Path(shutil.copy(FIXTURES[2], tmp_path)))
    shown = finding_page(web)
    assert (shown["severity"], shown["acknowledged_by"], shown["work_order"]) == ("danger", "Ana", "WO-17")
    assert [each.get("label") for each in shown["history"]] == ["Opened", "Escalated", None, None]
    assert (shown["area"], shown["charted"][0][1]["value"]) == ("Hall 2", [67.9, 75.0])
    assert [each.title for each in site.store.recent(Outage)] == ["Agent edge1 is offline."]
    assert [each.kind for each in site.store.recent(Notification)] == ["alert", "danger", "watch"]
    assert site.store.damage is None


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("table", ["records", "samples", "states"])
@pytest.mark.parametrize("body", ["x'c1'", "x'9101'", "7"])
def test_a_damaged_record_is_reported_and_the_rest_is_shown(tmp_path, version, table, body):
    path = Path(shutil.copy(FIXTURES[version], tmp_path))
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(f"UPDATE {table} SET body = {body}")
    site, web = opened(path)
    Agents(site.take).state("pump", 500)
    assert page(web, span="inf")["name"] == "pump"
    site.store.commit()
    assert ["damaged" in title for _, title in titles(web)] == [True]


@pytest.mark.parametrize("damage", [lambda data: data[:5000], lambda data: data[:8192] + bytes(len(data) - 8192)])
def test_a_damaged_file_is_set_aside_and_reported(tmp_path, damage):
    broken = damage(FIXTURES[2].read_bytes())
    (tmp_path / "db").write_bytes(broken)
    _, web = opened(tmp_path / "db")
    (aside,) = tmp_path.glob("db.damaged-*")
    assert (aside.read_bytes(), aside.name in titles(web)[0][1]) == (broken, True)
