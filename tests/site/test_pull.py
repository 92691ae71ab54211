"""`foreshock pull` from a real agent, through a real broker."""

import shutil
import sys

import numpy as np
import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_agent.site import protocol, recordings
from foreshock_agent.storage.command_log import read_entries
from foreshock_trainer.data.history import ReadOptions, read_history
from foreshock_trainer.workflows.site import link as link_module
from foreshock_trainer.workflows.site.pull import folder_name, pull
from support.agents import SENSORS, STATE, STATUS, AgentThread, asset, write_config
from support.brokers import Client, Mosquitto, running_broker
from support.bundles import faulty_rows, write_small_bundle
from support.workstations import link_to, run

DAY = "2026-01-01_001.csv"


def lines(count, seed=0):
    values = np.random.default_rng(seed).normal(size=(count, 4))
    return "".join(",".join(map(str, row)) + "\n" for row in values).encode()


def visible(folder):
    return {file.name: file.read_bytes() for file in folder.glob("[!.]*") if file.is_file()}


def sharing_agent(folder, port):
    write_small_bundle(folder / "pm1", rul=False)
    assets = [asset(record=True), asset("idle")]
    return AgentThread(write_config(folder, port, share_recordings=True, commands=True, assets=assets))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("edge")
    with running_broker(folder) as port, sharing_agent(folder, port) as agent:
        yield port, agent


@pytest.fixture
def edge(site):
    """The recording of an asset that adds nothing to it by itself."""
    folder = site[1].state_dir / "recordings" / "idle"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder


@pytest.fixture
def link(site):
    with link_to(site[0]) as link:
        yield link


def test_the_newest_rows_and_answers_arrive_as_a_history_and_scada_hears_none_of_it(site, edge, tmp_path):
    port, agent = site
    rows = faulty_rows(150)
    with Client(port, "foreshock/#") as scada:
        scada.publish_all(SENSORS, rows)
        scada.publish("foreshock/asset/pm1/command", {"id": "1", "action": "repaired"})
        scada.wait_for("foreshock/asset/pm1/reply", ok=True)
        said = run(port, "pull", "--out", tmp_path)
        assert all(message.payload.endswith(b"}") for message in scada.messages)

    assert "nothing recorded" in said
    assert visible(tmp_path / "pm1") == visible(agent.state_dir / "recordings" / "pm1")
    history = read_history([tmp_path / "pm1"], ReadOptions())
    assert history.values[:, 0].tolist() == [row["x1"] for row in rows]
    assert not any("not read" in problem for problem in history.problems)
    assert [entry.command.id for entry in read_entries(tmp_path / "pm1" / "commands.jsonl")] == ["1"]
    assert "nothing new" in run(port, "pull", "--out", tmp_path, "--asset", "pm1")


def test_only_whole_new_lines_travel_and_what_the_agent_deleted_stays(link, edge, tmp_path):
    first, more = lines(2000), lines(10, seed=1)
    (edge / DAY).write_bytes(first)
    (edge / "2025-12-31_001.csv").write_bytes(more)
    (edge / "notes.txt").write_text("not a recording\n")
    pull(link, "idle", tmp_path)
    (edge / "2025-12-31_001.csv").unlink()
    (edge / DAY).write_bytes(first + more + b"0.1,0.")
    assert pull(link, "idle", tmp_path).bytes == len(more)
    assert visible(tmp_path) == {DAY: first + more, "2025-12-31_001.csv": more}


def test_a_pull_that_is_cut_leaves_a_sound_history_and_is_resumed(link, edge, tmp_path, monkeypatch):
    content, read_piece = lines(4000), recordings.read_piece
    (edge / DAY).write_bytes(content)

    def failing_disk(folder, name, offset, most_bytes):
        if offset > len(content) / 3:
            raise OSError(5, "Input/output error", name)
        return read_piece(folder, name, offset, most_bytes)

    with monkeypatch.context() as patch:
        patch.setattr(recordings, "read_piece", failing_disk)
        with pytest.raises(InputError, match="Input/output error"):
            pull(link, "idle", tmp_path)
    assert visible(tmp_path) == {}
    assert 0 < pull(link, "idle", tmp_path).bytes < len(content) * 2 / 3
    assert [file.name for file in tmp_path.iterdir()] == [DAY]
    assert visible(tmp_path) == {DAY: content}


def test_a_copy_that_differs_is_fetched_again_and_set_aside(link, edge, tmp_path):
    content = lines(50)
    (edge / DAY).write_bytes(content)
    edited = content.replace(b"1", b"7")
    (tmp_path / DAY).write_bytes(edited)
    pull(link, "idle", tmp_path)
    assert visible(tmp_path) == {DAY: content}
    assert visible(tmp_path / "set-aside") == {f"{DAY}.1": edited}


def test_bytes_that_are_not_what_was_listed_never_enter_the_history(link, edge, tmp_path, monkeypatch):
    (edge / DAY).write_bytes(lines(50))
    monkeypatch.setattr(recordings, "read_piece", lambda folder, name, offset, most_bytes: b"0" * most_bytes)
    with pytest.raises(InputError, match="never arrived as the agent listed it"):
        pull(link, "idle", tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_answers_that_the_agent_has_lost_stay_on_the_workstation(link, edge, tmp_path):
    for answers in (b'{"a":1}\n{"b":2}\n', b'{"b":2}\n{"c":3}\n'):
        (edge / "commands.jsonl").write_bytes(answers)
        pull(link, "idle", tmp_path)
    assert visible(tmp_path) == {"commands.jsonl": b'{"a":1}\n{"b":2}\n{"c":3}\n'}


def test_neither_end_follows_a_name_out_of_the_recording(link, edge, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="is not a file of a recording"):
        link.ask_for_recording("idle", lambda most: (protocol.Read("../../snapshot", 0, most), b""))
    listing = protocol.Listing([protocol.describe_file(f"../{DAY}", b"1\n")], is_last=True)
    monkeypatch.setattr(recordings, "list_files", lambda *_: listing)
    with pytest.raises(InputError, match="does not belong there"):
        pull(link, "idle", tmp_path / "idle")
    assert list(tmp_path.iterdir()) == []


def test_an_unknown_asset_is_told_with_the_known_ones(site, tmp_path, monkeypatch):
    monkeypatch.setattr(link_module, "FIRST_REPLY_SECONDS", 0)
    with pytest.raises(InputError, match=r"No agent answers for 'pm2'.*'idle', 'pm1'"):
        run(site[0], "pull", "--out", tmp_path, "--asset", "pm2")


@pytest.mark.parametrize("limit", ["max_packet_size 2000", "message_size_limit 3000"], ids=["stated", "not stated"])
def test_a_brokers_packet_limit_is_kept(tmp_path, limit):
    edge = tmp_path / "state" / "recordings" / "idle"
    edge.mkdir(parents=True)
    for day in range(1, 41):
        (edge / f"2026-01-01_{day:03}.csv").write_bytes(lines(300 if day == 1 else 2, seed=day))
    with Mosquitto(tmp_path, f"allow_anonymous true\n{limit}") as broker, sharing_agent(tmp_path, broker.port):
        run(broker.port, "pull", "--out", tmp_path / "pulled", "--asset", "idle")
    assert visible(tmp_path / "pulled" / "idle") == visible(edge)


def test_pulls_and_deployments_are_off_unless_the_settings_turn_them_on(
    tmp_path, port, scada, bundle, key, monkeypatch
):
    with AgentThread(write_config(tmp_path, port, assets=[asset(record=True)])):
        scada.wait_for(STATE)
        scada.wait_for(STATUS, status="online", share_recordings=False, deployments=False)
        with pytest.raises(InputError, match="Set `share_recordings: true`"):
            run(port, "pull", "--out", tmp_path / "pulled")
        with pytest.raises(InputError, match="under `deploy_keys`"):
            run(port, "deploy", bundle.path, "--asset", "pm1", "--key", key)
        monkeypatch.setattr(link_module, "FIRST_REPLY_SECONDS", 0)
        with link_to(port) as link, pytest.raises(InputError, match="does not answer"):
            link.ask_for_recording("pm1", lambda most: (protocol.ListFiles("", most), b""))


def test_on_windows_a_name_becomes_a_folder_that_windows_allows(monkeypatch):
    names = ["pump 1", "line:1", r"..\up", "aux", "100%", "end."]
    assert list(map(folder_name, names)) == names
    monkeypatch.setattr(sys, "platform", "win32")
    assert list(map(folder_name, names)) == ["pump 1", "line%3A1", "..%5Cup", "%61ux", "100%25", "end%2E"]
