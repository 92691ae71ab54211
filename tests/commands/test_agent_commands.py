"""What `check`, `status` and a refused `run` tell a commissioning engineer."""

import time
from concurrent.futures import ThreadPoolExecutor

from foreshock_agent.cli.check import check
from foreshock_agent.runtime.config import load_config
from support.agents import SENSORS, agent_command, asset, write_config
from support.brokers import free_port


def test_check_names_the_sensors_heard_and_not_and_publishes_nothing(tmp_path, port, bundle, scada):
    with ThreadPoolExecutor() as pool:
        running = pool.submit(agent_command, "check", "--config", write_config(tmp_path, port), "--listen", "1s")
        while not running.done():
            scada.publish_all(SENSORS, [{"x1": 1.0, "x2": "Bad Input"}, b"\xff"])
            time.sleep(0.05)
    result = running.result()
    assert (result.returncode, result.stderr) == (0, "")
    for words in (
        "sensors heard: x1",
        "only with bad values: x2",
        "sensors not heard: x3",
        "bad payload",
        "x1 = 1",
        "of arrival",
    ):
        assert words in result.stdout
    assert not scada.messages
    assert not (tmp_path / "state").exists()


def test_check_lists_every_error(tmp_path, bundle):
    config = write_config(tmp_path, free_port(), assets=[asset(), asset("pm2", bundle="none")], state_dir="agent.yaml")
    errors = [result.text for result in check(load_config(config), 0.0) if result.level == "error"]
    for error, words in zip(errors, ("no readable spec.yaml", "not a folder", "Connection refused"), strict=True):
        assert words in error


def test_run_and_check_refuse_a_damaged_bundle_with_the_reason(tmp_path, port, bundle):
    (tmp_path / "pm1" / "rul.onnx").write_bytes(b"damaged")
    for command in ("run", "check"):
        result = agent_command(command, "--config", write_config(tmp_path, port))
        assert result.returncode == 2
        assert "rul.onnx: its SHA-256 differs" in result.stderr
        assert "Traceback" not in result.stderr


def test_status_says_when_no_agent_is_running(tmp_path):
    result = agent_command("status", "--config", write_config(tmp_path, free_port()))
    assert (result.returncode, result.stdout) == (1, "")
    assert "not running" in result.stderr
