"""The real agent between two pysparkplug processes: a node that feeds it, and a host that watches it."""

from datetime import datetime

from support.agents import EVENTS, STATE, AgentProcess, asset, expected_events, without_repeats, write_config
from support.brokers import Client, Mosquitto, wait_until
from support.bundles import faulty_rows, write_small_bundle
from support.sparkplug import peer

INPUT = {"topic": "spBv1.0/Plant/DDATA/gateway/press", "format": "sparkplug", "rebirth": True}


def test_changes_in_alarms_out(tmp_path):
    bundle, rows = write_small_bundle(tmp_path / "pm1"), faulty_rows(164)
    expected = expected_events(bundle, rows)
    with (
        Mosquitto(tmp_path) as broker,
        Client(broker.port, EVENTS, STATE) as scada,
        peer("host", broker.port, "Foreshock", "edge1") as host,
        peer("node", broker.port, "Plant", "gateway", "press") as gateway,
    ):
        wait_until(lambda: host.heard)
        settings = {"assets": [asset(inputs=[INPUT])], "sparkplug": {"group": "Foreshock"}}
        with AgentProcess(write_config(tmp_path, broker.port, **settings)) as agent:
            assert wait_until(lambda: gateway.heard)[0] == {"Node Control/Rebirth": True}
            for index, row in enumerate(rows):
                if index == 100:  # the aliases and held values must outlive this
                    agent.wait_for_rows(100)
                    agent.kill()
                values = dict(row)
                time = datetime.fromisoformat(values.pop("time")).timestamp()
                # A row that lacks an unchanged metric stays open until its minute is over.
                gateway.tell([time, values, index in (99, len(rows) - 1)])
            agent.start()

            def shown():
                return {name: value for each in list(host.heard) for name, value in each["metrics"].items()}

            wait_until(lambda: shown().get("Row Time") == rows[-1]["time"], what="the last row")
            wait_until(lambda: expected[-1] in scada.received(EVENTS), what="the last event")
            assert without_repeats(scada.received(EVENTS)) == expected
            state = scada.wait_for(STATE, time=rows[-1]["time"], alarm=True)
            assert (shown()["Alarm"], shown()["RUL/Median"]) == (True, state["rul"]["median"])
            agent.stop()

        def lives():
            return [(m["kind"], m["metrics"]["bdSeq"]) for m in list(host.heard) if "bdSeq" in m["metrics"]]

        wait_until(lambda: len(lives()) == 4)
        assert lives() == [("NBIRTH", 0), ("NDEATH", 0), ("NBIRTH", 1), ("NDEATH", 1)]
