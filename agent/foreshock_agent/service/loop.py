"""The main loop: read a batch, act on it, publish what came of it, and only then acknowledge it."""

import gc
import logging
import select
import time
from concurrent.futures import Future
from contextlib import ExitStack
from pathlib import Path

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.problems import Problems
from foreshock_agent.monitor import AssetState
from foreshock_agent.mqtt.connection import Connection, in_background
from foreshock_agent.mqtt.handshake import Will
from foreshock_agent.mqtt.node_connection import NodeConnection
from foreshock_agent.mqtt.packets import Received
from foreshock_agent.mqtt.publisher import Publisher, Topics
from foreshock_agent.runtime.asset import SILENCE_CHECK_SECONDS
from foreshock_agent.runtime.config import Config, load_config
from foreshock_agent.runtime.durable import DurableFleet
from foreshock_agent.runtime.fleet import Fleet
from foreshock_agent.service import systemd
from foreshock_agent.service.command_inbox import CommandInbox
from foreshock_agent.service.pacing import Pacing, TickGate
from foreshock_agent.service.waveform_inbox import WaveformInbox
from foreshock_agent.site.choice import Choice, choose_bundles, with_choices
from foreshock_agent.site.deployer import Deployer
from foreshock_agent.site.orders import check_key_files
from foreshock_agent.status.agent import StatusPublisher
from foreshock_agent.status.assets import StatePublisher
from foreshock_agent.status.report import Report, serve_reports

log = logging.getLogger(__name__)

CHORE_SECONDS = 0.25  # also the longest that a signal waits
DISK_RETRY_SECONDS = 5.0  # also how often recordings are flushed
THREAD_POLL_SECONDS = 0.01  # a thread that connects or reloads cannot wake `select`
FAREWELL_SECONDS = 3.0  # for the last messages to be confirmed
LAST_WILL = b'{"status":"offline"}'

_Reloaded = tuple[Config, dict[str, Choice], Fleet]


class Agent:
    def __init__(self, config_file: Path, signals: systemd.Signals) -> None:
        config = self._config = load_config(config_file)
        self._config_file, self._signals = config_file, signals
        problems = self._problems = Problems()
        topics = Topics(config.topic_prefix, config.agent_id)
        self._input, self._output = make_connections(config, problems)
        self._connections = list(dict.fromkeys((self._input, self._output)))
        check_key_files(config.deploy_keys)
        choices = choose_bundles(config.state_dir, config.assets)
        self._durable = DurableFleet(with_choices(config, choices), problems)
        self._deployer = Deployer(config, self._durable, self._output.client_id, self._adopt_fleet)
        self._input.obsolete = self._durable.past_subscriptions
        self._publisher = Publisher(self._output, self._durable.outbox, self._durable.finding_outbox, topics, problems)
        self._publisher.on_withdrawn = self._durable.retained_topics.discard
        self._node: NodeConnection | None = None
        if config.sparkplug:
            state_dir = Path(config.state_dir)
            self._node = NodeConnection(
                config.sparkplug, self._output.broker, config.agent_id, state_dir, config.commands
            )
        self._commands = CommandInbox(topics, self._node, config.commands)
        self._waveforms = WaveformInbox(self._input, self._publisher, problems)
        self._asset_states = StatePublisher(config.agent_id, self._publisher, self._node, config.state_seconds)
        self._status = StatusPublisher(
            config.agent_id,
            self._durable,
            self._publisher,
            self._asset_states,
            self._connections,
            config.commands,
            config.share_recordings,
            bool(config.deploy_keys),
        )
        self._gate, self._pacing = TickGate(self._input), Pacing()
        self._watchdog = systemd.Watchdog()
        self._chores_due = self._silence_check_due = self._disk_retry_due = 0.0
        self._was_connected = False
        self._reloading: Future[_Reloaded] | None = None
        self._deployer.follow(choices)
        self._adopt_fleet()

    def run(self) -> None:
        """Serve until told to stop."""
        with ExitStack() as services:
            self._start_side_services(services)
            log.info("Running %d asset(s) as %r.", len(self._durable.fleet.assets), self._config.agent_id)
            systemd.notify("READY=1")
            while not self._signals.stop:
                self._step()
                if self._reloading and self._reloading.done():
                    self._finish_reload(self._reloading)
                self._deployer.step(is_reloading=self._reloading is not None, is_connected=self._output.ready)
                if self._signals.reload and not (self._reloading or self._deployer.is_busy):
                    self._start_reload()
            systemd.notify("STOPPING=1")
            self._stop()

    def _step(self) -> None:
        readable = self._wait()
        heard = self._input in readable
        messages = self._input.read() if heard else []
        from_output = self._output.read() if self._output is not self._input and self._output in readable else []
        if self._output is self._input:
            batch = self._commands.gathered(messages)
        else:
            batch = messages + self._commands.gathered(from_output)
        measurements = self._waveforms.take(beside_samples=bool(batch))
        self._act_on(batch + measurements, tick=self._gate.opens(time.monotonic(), heard, len(messages)))
        self._publish()
        if self._durable.commit_due(broker_has_events=self._output.ready):
            self._output.flush()  # an alarm need not wait for the disk
            self._durable.commit()
        self._input.acknowledge(messages)
        self._output.acknowledge(from_output)
        for connection in self._connections:
            connection.flush()
            if not connection.socket:
                connection.maintain()
        if time.monotonic() >= self._chores_due:
            self._do_chores()

    def _wait(self) -> list[Connection]:
        """Sleep until there is something to do, and give the connections that can be read."""
        self._pacing.pause()
        timeout = min(self._chores_due, self._asset_states.next_due) - time.monotonic()
        if self._reloading or any(connection.connecting for connection in self._connections):
            timeout = min(timeout, THREAD_POLL_SECONDS)
        if self._waveforms.has_waiting:
            timeout = 0.0
        connected = [connection for connection in self._connections if connection.socket]
        buffered = [each for each in connected if each.has_buffered_input]
        writing = [each for each in connected if each.wants_write]
        return buffered + select.select(connected, writing, [], 0 if buffered else max(timeout, 0))[0]

    def _act_on(self, messages: list[Received], tick: bool) -> None:
        if messages:
            self._pacing.count(messages)
        lost, self._was_connected = self._was_connected and not self._input.ready, self._input.ready
        if messages or tick or lost:
            for topic, request in self._durable.feed(messages, tick, lost):
                self._input.publish(topic, request, qos=0)

    def _publish(self) -> None:
        results = self._durable.fleet.results
        for state in results.changes:
            self._asset_states.publish(state)
        results.changes.clear()
        for asset in results.advanced:
            self._asset_states.schedule(asset)
        results.advanced.clear()
        self._asset_states.publish_due()
        for message in results.readings:
            self._publisher.readings(message.asset, msgspec.json.encode(message))
        results.readings.clear()
        for name, reply in self._durable.fleet.commands.take_replies():
            self._publisher.reply(name, reply)
            if self._node:
                self._node.reply(name, reply)
        if self._input.generation and not self._status.has_announced:
            self._status.publish("online")
        self._publisher.send()

    def _do_chores(self) -> None:
        now, wall_clock = time.monotonic(), time.time()
        self._chores_due = now + CHORE_SECONDS
        for connection in self._connections:
            connection.maintain()
        if now >= self._silence_check_due:
            self._silence_check_due = now + SILENCE_CHECK_SECONDS
            for asset in self._durable.fleet.assets.values():
                asset.notice_silence(wall_clock)
        self._durable.maintain()
        if now >= self._disk_retry_due:
            self._disk_retry_due = now + DISK_RETRY_SECONDS
            self._durable.retry_disk()
        if self._node and self._node.problem:
            self._problems.note("sparkplug", self._node.problem, seconds=1)
        self._waveforms.publish_spectra()
        self._status.refresh()
        self._publish()
        self._watchdog.feed()

    def _start_reload(self) -> None:
        """Bundles load and kernels compile on another thread, while the old assets are served."""

        def prepare() -> _Reloaded:
            config = load_config(self._config_file)
            choices = choose_bundles(self._config.state_dir, config.assets)
            return config, choices, self._durable.prepare(with_choices(self._config, choices))

        systemd.notify_reloading()
        self._reloading = Future()  # `reload` must never see a moment at which nothing is pending
        self._signals.reload = False
        self._reloading = in_background(prepare)

    def _finish_reload(self, prepared: Future[_Reloaded]) -> None:
        self._problems.clear("reload")
        try:
            config, choices, fleet = prepared.result()
        except InputError as error:
            self._problems.set("reload", f"Reload refused, and the old settings stay in force: {error}")
        else:
            self._report_settings_that_need_a_restart(config)
            self._durable.adopt(fleet)
            self._deployer.follow(choices)
            self._adopt_fleet()
            log.info("Reloaded: running %d asset(s).", len(fleet.assets))
        self._status.reloads += 1
        self._reloading = None
        systemd.notify("READY=1")

    def _report_settings_that_need_a_restart(self, config: Config) -> None:
        fixed = (name for name in Config.__struct_fields__ if name != "assets")
        if changed := [name for name in fixed if getattr(config, name) != getattr(self._config, name)]:
            self._problems.set("reload", f"Restart the agent to apply the change to {', '.join(changed)}.")

    def _adopt_fleet(self) -> None:
        fleet, now = self._durable.fleet, time.time()
        if self._output is self._input:
            self._durable.past_subscriptions |= self._commands.subscriptions.keys()
            self._input.subscribe(fleet.router.subscriptions() | self._commands.subscriptions)
        else:
            self._input.subscribe(fleet.router.subscriptions())
            self._output.subscribe(self._commands.subscriptions)
        self._waveforms.follow(fleet)
        refused = [AssetState(asset=name, health="error") for name in fleet.refused if name not in fleet.assets]
        states = [asset.state(now) for asset in fleet.assets.values()]
        self._asset_states.start_over(states + refused, fleet.assets.values())
        for topic in self._durable.retained_topics - self._durable.present_topics():
            self._publisher.retain(topic, b"")
        # A full collection through all that numba has loaded would hold an alarm up for 50 ms or more.
        gc.unfreeze()
        gc.collect()
        gc.freeze()

    def _start_side_services(self, services: ExitStack) -> None:
        def report() -> Report:
            return self._status.report(reloading=self._signals.reload or self._reloading is not None)

        try:
            services.enter_context(serve_reports(Path(self._config.state_dir), report))
        except OSError as error:
            self._problems.set("status", f"`status` will not work: no socket in the state folder: {error}.")
        if self._config.metrics:
            from foreshock_agent.status.metrics import serve_metrics  # most agents can save its memory

            serve_metrics(self._config.metrics, report)
        self._deployer.start(services)
        services.callback(self._waveforms.stop)
        self._waveforms.wait_until_subscribed()
        if self._node:
            self._node.start()
            services.callback(self._node.stop)

    def _stop(self) -> None:
        self._status.publish("offline")
        deadline = time.monotonic() + FAREWELL_SECONDS
        while self._output.ready and not self._publisher.idle and time.monotonic() < deadline:
            self._step()
        for connection in self._connections:
            connection.close(orderly=self._publisher.idle)
        self._durable.close()
        log.info("Stopped.")


def make_connections(config: Config, problems: Problems, suffix: str = "") -> tuple[Connection, Connection]:
    """The connections for input and for output, which are one unless there are two brokers.

    A `suffix` to the client ids keeps them from taking over a running agent's sessions.
    """
    will = Will(Topics(config.topic_prefix, config.agent_id).status, LAST_WILL)
    client_id = (config.broker.client_id or f"foreshock-{config.agent_id}") + suffix
    if (output := config.output_broker) is None:
        both = Connection(config.broker, client_id, problems, persistent=True, will=will)
        return both, both
    output_id = (output.client_id or f"foreshock-{config.agent_id}-output") + suffix
    return (
        Connection(config.broker, client_id, problems, persistent=True),
        Connection(output, output_id, problems, persistent=config.commands, will=will),
    )
