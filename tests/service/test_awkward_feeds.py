"""Awkward gateways through a real broker, and a few runs of `python -m benchmarks.awkward_feeds`."""

import pytest

from foreshock_trainer.data.history import ReadOptions, read_history
from support.agents import STATUS, AgentProcess, asset, expected_events, write_config
from support.awkward import simulate, train_machine
from support.brokers import wait_until
from support.bundles import write_small_bundle
from support.feeds import NAMES, batched, plant_rows, streamed

ROWS = plant_rows(240, fault_at=200)


def test_offsets_batches_and_a_backlog_give_the_events_of_a_file(tmp_path, port, scada):
    bundle = write_small_bundle(tmp_path / "pm1", sensors=4, step=1.0, rul=False)
    whole = streamed(ROWS)
    feeds = {
        "offset": sorted(streamed(ROWS, NAMES[:2]) + streamed(ROWS, NAMES[2:], offset=180), key=lambda each: each[0]),
        "batches": sorted((m for name in NAMES for m in batched(streamed(ROWS, [name]), 60)), key=lambda each: each[0]),
        "backlog": whole[:100] + whole[160:99:-1] + whole[161:],
    }
    # The long grace is for a machine so busy that it holds up the sender.
    config = write_config(tmp_path, port, assets=[asset(name, record=True, grace="30s") for name in feeds])
    with AgentProcess(config) as agent:
        scada.wait_for(STATUS, status="online")
        for name, messages in feeds.items():
            scada.publish_all(f"plant/{name}/sensors", [payload for _, payload in messages])
            state = scada.wait_for(f"foreshock/asset/{name}/state", time="2026-01-01T00:03:59Z")
            assert state["unused"] == {}
            expected = expected_events(bundle, ROWS, name)
            wait_until(lambda: scada.received(f"foreshock/asset/{name}/event") == expected)  # noqa: B023
        agent.wait_for_problem("Asset 'offset': The clock of 'x3', 'x4' is 180 s ahead")
        for name in feeds:
            folder = tmp_path / "state" / "recordings" / name
            wait_until(lambda: folder.exists() and len(read_history([folder], ReadOptions()).times) == 240)  # noqa: B023


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    return train_machine(tmp_path_factory.mktemp("awkward") / "pm1")


@pytest.mark.parametrize("seed", range(8))
def test_a_fault_behind_awkward_gateways_is_found_or_the_blindness_told(tmp_path, machine, seed):
    outcome = simulate(tmp_path, machine, seed)
    assert outcome.delay is not None or (outcome.reported and not outcome.all_arrived), outcome
