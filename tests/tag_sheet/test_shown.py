"""Open findings, as Prometheus, `status` and a Sparkplug host are shown them."""

import json

import msgspec
from prometheus_client import CollectorRegistry

from foreshock_agent.cli.status import _report_lines
from foreshock_agent.messages.asset import AssetState
from foreshock_agent.messages.finding import Finding, FindingSensor
from foreshock_agent.mqtt.edge_node import asset_metrics
from foreshock_agent.status.metrics import _ReportCollector
from foreshock_agent.status.report import AssetReport, Report, Status


def finding(name, severity, *sensors, **fields):
    usual = {"id": name, "asset": "pump", "part": None, "state": "opened", "time": 9, "since": 7, "cause": "limit"}
    return Finding(finding_id=name, severity=severity, sensors=sensors, **usual | fields)


FINDINGS = (
    finding("a", "danger", FindingSensor("oil", 0.5, units="bar", limit=1), shelved_until=99),
    finding("b", "alert", FindingSensor("heat", 67.9, 60), part="drive end", cause="level", advice="Check it."),
    finding("c", "notice", cause="history"),
)
STATE = msgspec.to_builtins(AssetState(asset="pump", health="ok", findings=FINDINGS))
REPORT = Report("edge1", Status("online", "1", [], {}, 0), 0.0, {"pump": AssetReport(STATE, 9)})


def test_prometheus_counts_them_and_has_a_series_for_each():
    registry = CollectorRegistry()
    registry.register(_ReportCollector(lambda: REPORT))
    assert registry.get_sample_value("foreshock_asset_findings", {"asset": "pump", "severity": "danger"}) == 1
    labels = {"asset": "pump", "finding_id": "b", "part": "drive end", "sensor": "heat", "cause": "level"}
    assert registry.get_sample_value("foreshock_finding_severity", labels | {"shelved": "false"}) == 2


def test_status_gives_each_a_line():
    lines = [" ".join(line.split()) for line in list(_report_lines(REPORT))[-1].splitlines()]
    assert lines[1:] == [
        "pump a danger - limit 7 oil 0.5 bar, limit 1 shelved until 99",
        "pump b alert drive end level 7 heat 67.9, expected 60 -",
        "pump c notice - history 7 - -",
    ]


def test_the_node_shows_the_worst_that_is_not_shelved_and_always_the_same_metrics():
    shown = {metric.name: metric.value for metric in asset_metrics(STATE, 0)}
    assert (shown["Findings/Dangers"], shown["Findings/Worst/Id"], shown["Findings/Worst/Sensor"]) == (1, "b", "heat")
    assert [each["finding_id"] for each in json.loads(shown["Findings/All"])] == ["a", "b", "c"]
    assert [metric.name for metric in asset_metrics(STATE | {"findings": ()}, 0)] == list(shown)
