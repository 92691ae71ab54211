"""Deployments and rollbacks that a real agent carries out, and what it runs after a restart, a reload or a kill."""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.problems import Problems
from foreshock_agent.runtime.config import load_config
from foreshock_agent.runtime.durable import DurableFleet
from foreshock_agent.site import ledger, protocol
from foreshock_agent.site.choice import choose_bundles, with_choices
from foreshock_trainer.cli.site_options import signer
from foreshock_trainer.workflows.site.deploy import deploy, roll_back
from support.agents import EVENTS, SENSORS, STATE, AgentProcess, AgentThread, asset, write_config
from support.brokers import Client, Mosquitto
from support.bundles import faulty_rows, write_level_bundle, write_small_bundle
from support.kills import copies_at_each_disk_step
from support.workstations import link_to, run

FIXTURE = Path(__file__).parents[1] / "fixtures" / "deployed-v1"
COMMAND, REPLY = "foreshock/asset/pm1/command", "foreshock/asset/pm1/reply"


def model_of(agent, name="pm1"):
    return agent.report().assets[name].state["model"]


def started_from(config_file, state_dir):
    """The asset and the problems that an agent would start with."""
    config, problems = load_config(config_file), Problems()
    config = type(config)(config.agent_id, config.broker, config.assets, str(state_dir))
    choices = choose_bundles(config.state_dir, config.assets)
    durable = DurableFleet(with_choices(config, choices), problems)
    durable.close()
    return durable.fleet.assets["pm1"], [*problems.current(), *filter(None, [choices["pm1"].problem])]


def test_an_alarm_and_a_shelve_outlast_a_deployment_a_restart_and_a_rollback(tmp_path, port, scada, key):
    old, new = write_level_bundle(tmp_path / "pm1"), write_level_bundle(tmp_path / "new", threshold=5.0)
    other = write_small_bundle(tmp_path / "pm2", rul=False)
    assets = [asset(), asset("pm2", bundle="pm2")]
    config = write_config(tmp_path, port, deploy_keys=["key.pub"], commands=True, assets=assets)
    rows, flags = faulty_rows(80), ("--asset", "pm1", "--key", key)
    with AgentThread(config) as agent:
        scada.publish_all(SENSORS, rows[:70])
        before = scada.wait_for(STATE, time=rows[69]["time"], alarm=True)
        assert (before["bundle"]["model"], before["bundle"]["deployed_by"]) == (old.model_id, None)
        write_small_bundle(tmp_path / "pm2", rul=False, threshold=9.0)  # not to be taken without a reload

        assert run(port, "deploy", new.path, *flags) == f"Asset 'pm1' runs model {new.model_id}.\n"
        assert (model_of(agent), model_of(agent, "pm2")) == (new.model_id, other.model_id)
        assert "already" in run(port, "deploy", new.path, *flags)
        scada.publish_all(SENSORS, rows[70:75])
        state = scada.wait_for(STATE, time=rows[74]["time"], model=new.model_id, alarm_id=before["alarm_id"])
        assert [each["finding_id"] for each in state["findings"]] == [each["finding_id"] for each in before["findings"]]
        assert state["bundle"]["deployed_by"] == "ana@office"
        scada.publish(COMMAND, {"id": "1", "action": "shelve", "for": "1d"})
        scada.wait_for(REPLY, ok=True)
        shelved_until = scada.received(STATE)[-1]["shelved_until"]
        assert shelved_until

    with AgentThread(config) as agent:
        assert model_of(agent) == new.model_id
        assert old.model_id in run(port, "deploy", "--rollback", *flags)
        state = scada.wait_for(STATE, model=old.model_id, shelved_until=shelved_until)
    log = [(each["action"], each["by"], each["replaced"], each["model"]) for each in state["deployments"]]
    assert log == [
        ("deploy", "ana@office", old.model_id, new.model_id),
        ("rollback", "ana@office", new.model_id, old.model_id),
    ]
    assert [event["state"] for event in scada.received(EVENTS)].count("raised") == 1


def test_an_asset_that_only_records_gets_its_first_bundle_and_keeps_the_last_few(tmp_path, port, scada, key):
    bundles = [write_small_bundle(tmp_path / f"b{n}", rul=False, threshold=5.0 + n) for n in range(3)]
    recording = asset(bundle=None, record={"sensors": ["x1", "x2"], "step": "1min"}, publish_sensors="1min")
    config = write_config(tmp_path, port, deploy_keys=["key.pub"], assets=[recording])
    rows, sign = faulty_rows(63), signer(key)
    with AgentThread(config) as agent, link_to(port) as link, pytest.MonkeyPatch.context() as patch:
        patch.setattr(ledger, "KEPT_BUNDLES", 2)
        scada.publish_all(SENSORS, rows[:10])
        assert scada.wait_for(STATE, time=rows[9]["time"], health="recording")["bundle"] is None
        assert deploy(link, "pm1", bundles[0].path, sign).text.endswith("see that they arrive: x3.")
        with pytest.raises(InputError, match="no earlier bundle"):
            roll_back(link, "pm1", sign)
        scada.publish_all(SENSORS, rows[10:])
        scada.wait_for(STATE, alarm=True, model=bundles[0].model_id)
        scada.wait_for("foreshock/asset/pm1/sensors")
        assert agent.report().agent.problems == []

        for bundle in bundles[1:]:
            deploy(link, "pm1", bundle.path, sign)
        assert sorted(each.name for each in agent.state_dir.glob("bundles/pm1/0*")) == ["000003", "000004"]
        assert roll_back(link, "pm1", sign).model == bundles[1].model_id
        with pytest.raises(InputError, match="no earlier bundle"):
            roll_back(link, "pm1", sign)


def test_a_shelved_finding_of_an_asset_that_only_records_outlasts_its_first_bundle(tmp_path, port, scada, bundle, key):
    (tmp_path / "tags.csv").write_text("tag,high\nx2,5\n")
    recording = asset(bundle=None, tags="tags.csv", record={"sensors": ["x1", "x2", "x3"], "step": "1min"})
    config = write_config(tmp_path, port, deploy_keys=["key.pub"], commands=True, assets=[recording])
    rows = faulty_rows(40)
    with AgentThread(config):
        scada.publish_all(SENSORS, rows[:20])
        (finding,) = scada.wait_for(STATE, time=rows[19]["time"], alarm=True)["findings"]
        scada.publish(COMMAND, {"id": "1", "action": "shelve", "for": "1d"})
        scada.wait_for(REPLY, ok=True)
        shelved_until = scada.wait_for(STATE, alarm=False)["shelved_until"]
        run(port, "deploy", bundle.path, "--asset", "pm1", "--key", key)
        scada.publish_all(SENSORS, rows[20:])
        state = scada.wait_for(STATE, time=rows[-1]["time"], model=bundle.model_id)
    assert [each["finding_id"] for each in state["findings"]] == [finding["finding_id"]]
    assert shelved_until
    assert (state["alarm"], state["shelved_until"]) == (False, shelved_until)


def test_a_deployed_bundle_runs_until_the_one_in_the_settings_changes(tmp_path, port, bundle, key):
    new, spec = write_small_bundle(tmp_path / "new", threshold=7.0), bundle.path / "spec.yaml"
    original = spec.read_text()
    with AgentThread(write_config(tmp_path, port, deploy_keys=["key.pub"])) as agent, link_to(port) as link:
        deploy(link, "pm1", new.path, signer(key))
        spec.write_text(f"# looked at in March\n{original}")
        assert agent.reload().assets["pm1"].state["model"] == new.model_id
        spec.unlink()
        report = agent.reload()
        assert report.assets["pm1"].state["model"] == new.model_id
        assert "so the deployed one runs on" in report.refusals[0]

        spec.write_text(original.replace("threshold: 6.0", "threshold: 8.0"))
        state = agent.reload().assets["pm1"].state
        assert (state["threshold"], state["bundle"]["deployed_by"]) == (8.0, None)
        assert [each["action"] for each in state["deployments"]] == ["deploy", "settings"]
        spec.write_text(original)
        assert agent.reload().assets["pm1"].state["model"] == bundle.model_id
        assert roll_back(link, "pm1", signer(key)).model == new.model_id


def test_a_kill_at_any_step_on_the_disk_leaves_the_old_bundle_or_the_new_with_its_alarm(tmp_path, port, scada, key):
    old, new = write_level_bundle(tmp_path / "pm1"), write_level_bundle(tmp_path / "new", threshold=50.0)
    config, rows = write_config(tmp_path, port, deploy_keys=["key.pub"]), faulty_rows(70)
    with AgentThread(config) as agent, link_to(port) as link:
        scada.publish_all(SENSORS, rows)
        alarm_id = scada.wait_for(STATE, time=rows[-1]["time"], alarm=True)["alarm_id"]
        with pytest.MonkeyPatch.context() as patch:
            moments = copies_at_each_disk_step(patch, agent.state_dir, tmp_path / "moments")
            deploy(link, "pm1", new.path, signer(key))
            roll_back(link, "pm1", signer(key))

    models = []
    for moment in moments:
        asset, problems = started_from(config, moment)
        assert (asset.monitor.rows, asset.state(0).alarm_id, problems) == (70, alarm_id, [])
        if models[-1:] != [asset.bundle.model_id]:
            models.append(asset.bundle.model_id)
    assert models == [old.model_id, new.model_id, old.model_id]


def test_a_deployment_outlasts_the_killing_of_the_broker_and_of_the_agent(tmp_path, bundle, key, monkeypatch):
    """Under a packet limit, so that the bundle travels in several pieces."""
    new, pack = write_small_bundle(tmp_path / "new", sensors=8), protocol.pack
    with Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 1500") as broker:
        config = write_config(tmp_path, broker.port, deploy_keys=["key.pub"])
        with AgentProcess(config) as agent, ThreadPoolExecutor() as pool:

            def kill_broker():
                broker.process.kill()
                broker.process.wait()
                pool.submit(broker.start)

            def kill_agent():
                agent.kill()
                agent.start()
                assert model_of(agent) == bundle.model_id

            kills = [kill_agent, kill_broker]

            def killing_in_mid_bundle(client, number, message, body):
                if kills and isinstance(message, protocol.Piece) and message.offset:
                    kills.pop(0)()
                return pack(client, number, message, body)

            monkeypatch.setattr(protocol, "pack", killing_in_mid_bundle)
            monkeypatch.setattr("foreshock_trainer.workflows.site.link.RETURN_SECONDS", 300)
            assert new.model_id in run(broker.port, "deploy", new.path, "--asset", "pm1", "--key", key)
            assert not kills
            with Client(broker.port, STATE) as scada:
                assert len(scada.wait_for(STATE, model=new.model_id)["deployments"]) == 1


@pytest.mark.parametrize(
    ("file", "content", "threshold", "problem"),
    [
        ("", b"", 8.0, ""),
        ("000002/spec.yaml", b"", 7.0, "its deployed bundle is damaged"),
        ("ledger.json", b"{", 6.0, "ledger.json: is damaged"),
        ("ledger.json", b'{"format": 2}', 6.0, "format 2 is newer"),
    ],
)
def test_stored_deployments_open_and_damage_to_them_is_told(tmp_path, file, content, threshold, problem):
    """The fixture is what an agent stored after two deployments over the bundle in its settings."""
    folder = shutil.copytree(FIXTURE, tmp_path / "edge")
    if file:
        (folder / "state" / "bundles" / "pm1" / file).write_bytes(content)
    asset, problems = started_from(write_config(folder, 1883), folder / "state")
    assert asset.bundle.spec.alarm.threshold == threshold
    assert [problem in each for each in problems] == [True] * bool(problem)


def test_an_agent_with_no_keys_does_not_load_the_cryptography_library():
    code = (
        "import sys, foreshock_agent.service.loop, foreshock_agent.cli.check; sys.exit('cryptography' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
