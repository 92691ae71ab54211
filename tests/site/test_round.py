"""The round's decisions, with a real agent and broker. The real retraining is in the test of the whole way."""

import re

import pytest
from click.testing import CliRunner

from foreshock_agent.basics.errors import InputError
from foreshock_trainer.cli import foreshock
from foreshock_trainer.workflows.site import rounds
from support.agents import AgentThread, asset, write_config
from support.brokers import LOOPBACK
from support.bundles import faulty_rows, write_small_bundle
from support.workstations import run

NAMES = ("better", "crashes", "lost", "new", "rolled back", "worse")


def test_each_asset_has_its_outcome_and_none_stops_another(tmp_path, port, scada, key, monkeypatch):
    site, old = tmp_path / "site", write_small_bundle(tmp_path / "pm1", rul=False)
    for name in ("better", "crashes", "rolled back", "worse"):
        write_small_bundle(site / "bundles" / name, rul=False)
    write_small_bundle(site / "bundles" / "rolled back", rul=False, threshold=99.0)
    (site / "histories" / "better").mkdir(parents=True)
    asked = {}

    def retrain(arguments, log_file):
        out = arguments[arguments.index("--out") + 1]
        asked[out.name] = [path.relative_to(site).as_posix() for path in arguments[1 : arguments.index("--out")]]
        log_file.parent.mkdir(exist_ok=True)
        log_file.write_text("Refused the new bundle: it finds fewer faults.\n" if out.name == "worse" else "")
        if out.name in ("better", "rolled back"):
            write_small_bundle(out, rul=False, threshold=7.0)
        return -9 if out.name == "crashes" else 0

    monkeypatch.setattr(rounds, "_run_foreshock", retrain)
    only_records = {"bundle": None, "record": {"sensors": ["x1"], "step": "1min"}}
    assets = [asset(name, record=True) | (only_records if name == "new" else {}) for name in NAMES]
    config = write_config(tmp_path, port, share_recordings=True, deploy_keys=["key.pub"], assets=assets)
    with AgentThread(config) as agent:
        for name in NAMES:
            scada.publish_all(f"plant/{name}/sensors", faulty_rows(10))
        agent.wait_for_rows(10 * len(NAMES))
        done = CliRunner().invoke(foreshock, ["round", str(site), "--broker", f"{LOOPBACK}:{port}", "--key", str(key)])
        models = {name: each.state["model"] for name, each in agent.report().assets.items()}

    table = {row[0]: row[2:] for row in (re.split(r"  +", line) for line in done.stdout.splitlines()[1:])}
    assert [table[name][0] for name in NAMES] == ["deployed", "failed", "failed", "skipped", "deployed", "unchanged"]
    assert [table[name][1] for name in NAMES] == [models[name] or "-" for name in NAMES]
    assert [name for name in NAMES if models[name] not in (old.model_id, None)] == ["better", "rolled back"]
    assert "it finds fewer faults" in table["worse"][2]
    assert "The bundle that it runs is not in" in table["lost"][2]
    assert asked["better"] == ["bundles/better", "histories/better", "recordings/better"]
    assert asked["rolled back"][0] == "bundles/rolled back/replaced/001"
    assert str(done.exception).startswith("2 of 6 asset(s) failed.\n'crashes': Its retraining ended with code -9.")


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["deploy", "--asset", "pm1"], "either a BUNDLE to deploy or --rollback"),
        (["deploy", "pm1", "--rollback", "--asset", "pm1"], "either a BUNDLE to deploy or --rollback"),
        (["deploy", "pm1", "--asset", "+"], "not an asset's name"),
        (["deploy", "pm1", "--asset", "pm1", "--topic-prefix", "a/#"], "cannot start a topic"),
        (["round", "nowhere"], "no such folder"),
    ],
)
def test_a_mistake_in_the_flags_is_named(port, key, arguments, reason):
    with pytest.raises(InputError, match=reason):
        run(port, *arguments, "--key", key)
