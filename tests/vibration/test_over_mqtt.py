import json
import subprocess
import sys
import threading

import numpy as np

from foreshock_agent.cli.check import check
from foreshock_agent.runtime.config import load_config
from foreshock_trainer.workflows.vibration.simulation import Defect, Machine, simulate
from support.agents import AgentThread, write_config
from support.brokers import wait_until

FINDING, SPECTRUM = "foreshock/asset/fan/finding", "foreshock/asset/fan/spectrum"
WORN = simulate(Machine(), np.random.default_rng(0), Defect(3.585, 0.1)).astype("<f4")
CHANNEL = {"name": "de", "topic": "plant/de", "rpm": 1482, "bearing": {"outer": 3.585}}
FAN = {"name": "fan", "waveforms": [CHANNEL | {"sample_rate": 25_600, "encoding": "float32"}]}


def test_waveforms_give_a_finding_and_its_spectra_and_stay_out_of_the_journal(tmp_path, port, scada):
    config = write_config(tmp_path, port, assets=[FAN])
    with AgentThread(config) as agent:
        scada.publish("plant/de", bytes(17 * 2**20 + 5))
        agent.wait_for_problem("larger than the limit")
        for _ in range(3):
            scada.publish("plant/de", WORN.tobytes())
        finding = scada.wait_for(FINDING, state="opened", cause="outer_race")
        assert scada.wait_for(SPECTRUM, asset="fan")["channels"][0]["finding_ids"] == [finding["finding_id"]]
        assert sum(path.stat().st_size for path in agent.state_dir.glob("journal*")) < WORN.nbytes / 5

        write_config(tmp_path, port, assets=[{"name": "fan", "waveforms": [CHANNEL | {"name": "other"}]}])
        agent.reload()
        scada.wait_for(FINDING, state="closed", reason="reloaded")
        wait_until(lambda: not [each for each in scada.messages if each.topic == SPECTRUM][-1].payload)


def test_check_shows_the_waveforms_that_it_hears_and_the_arrays_that_nothing_takes(tmp_path, port, scada):
    fan = FAN | {"inputs": [{"topic": "plant/plc"}], "record": {"sensors": ["temp"], "step": "1s"}}
    done = threading.Event()

    def publish():
        while not done.wait(0.1):
            scada.publish("plant/de", WORN.tobytes())
            scada.publish("plant/plc", json.dumps({"temp": 40, "accel": WORN[:500].tolist()}).encode())

    (gateway := threading.Thread(target=publish)).start()
    try:
        said = "\n".join(result.text for result in check(load_config(write_config(tmp_path, port, assets=[fan])), 30))
    finally:
        done.set()
        gateway.join()
    assert "1 s at 25,600 Hz" in said
    assert "rpm in the spectrum, bearing defect: outer race" in said
    assert "'plant/plc' has a long array in 'accel', which no setting takes" in said
    assert "1 of 1 sensors heard: temp" in said


def test_an_agent_without_waveforms_loads_none_of_this():
    code = "import sys, foreshock_agent.cli.check; print([name for name in sys.modules if 'vibration' in name])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
