"""The agent's report as Prometheus metrics."""

from collections import Counter
from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from foreshock_agent.basics.errors import InputError
from foreshock_agent.messages.finding import SEVERITY_RANK
from foreshock_agent.runtime.config import MetricsSettings
from foreshock_agent.status.report import Report

_STATE_GAUGES = {"alarm": "1 while an alarm stands", "wmd": "The last row's WMD", "threshold": "The threshold in force"}


class _ReportCollector(Collector):
    def __init__(self, report: Callable[[], Report]) -> None:
        self._report = report

    def collect(self) -> Iterator[Metric]:
        report = self._report()
        yield from _agent_metrics(report)
        yield from _asset_metrics(report)
        yield from _finding_metrics(report)


def serve_metrics(settings: MetricsSettings, report: Callable[[], Report]) -> None:
    registry = CollectorRegistry()
    registry.register(_ReportCollector(report))
    ProcessCollector(registry=registry)
    try:
        start_http_server(settings.port, settings.host, registry)
    except (OSError, UnicodeError) as error:
        address = f"{settings.host}:{settings.port}"
        raise InputError(f"metrics: cannot listen on {address}: {error}. Choose another port.") from None


def _agent_metrics(report: Report) -> Iterator[Metric]:
    agent = report.agent
    yield GaugeMetricFamily("foreshock_problems", "Problems that the agent reports", len(agent.problems))
    yield GaugeMetricFamily("foreshock_outbox_events", "Events that wait for the broker", agent.outbox)
    idle = report.seconds_since_progress
    yield GaugeMetricFamily("foreshock_seconds_since_progress", "Since the main loop last came round", idle)
    for name, count in agent.counters.items():
        yield CounterMetricFamily(f"foreshock_{name}", name.replace("_", " ").capitalize(), count)


def _asset_metrics(report: Report) -> Iterator[Metric]:
    health = GaugeMetricFamily("foreshock_asset_health", "1 for the asset's health", labels=["asset", "health"])
    rows = CounterMetricFamily("foreshock_asset_rows", "Rows scored", labels=["asset"])
    unused = CounterMetricFamily("foreshock_asset_unused_samples", "Samples not used", labels=["asset", "cause"])
    gauges = {
        field: GaugeMetricFamily(f"foreshock_asset_{field}", meaning, labels=["asset"])
        for field, meaning in _STATE_GAUGES.items()
    }
    for name, asset in report.assets.items():
        health.add_metric([name, asset.state["health"]], 1)
        rows.add_metric([name], asset.rows)
        for cause, count in asset.state["unused"].items():
            unused.add_metric([name, cause], count)
        for field, gauge in gauges.items():
            if asset.state.get(field) is not None:
                gauge.add_metric([name], asset.state[field])
    yield from (health, rows, unused, *gauges.values())


def _finding_metrics(report: Report) -> Iterator[Metric]:
    counts = GaugeMetricFamily("foreshock_asset_findings", "Open findings", labels=["asset", "severity"])
    severities = GaugeMetricFamily(
        "foreshock_finding_severity",
        "Of each open finding: 1 for a notice, 2 for an alert, 3 for a danger",
        labels=["asset", "finding_id", "part", "sensor", "cause", "shelved"],
    )
    for name, asset in report.assets.items():
        findings = asset.state["findings"]
        by_severity = Counter(finding["severity"] for finding in findings)
        for severity in SEVERITY_RANK:
            counts.add_metric([name, severity], by_severity[severity])
        for finding in findings:
            sensor = finding["sensors"][0]["name"] if finding["sensors"] else ""
            shelved = "false" if finding["shelved_until"] is None else "true"
            labels = [name, finding["finding_id"], finding["part"] or "", sensor, finding["cause"], shelved]
            severities.add_metric(labels, SEVERITY_RANK[finding["severity"]])
    yield from (counts, severities)
