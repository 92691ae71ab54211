"""The fleet, made to outlive its process: each batch is journaled, and events and findings go to outboxes."""

import logging
import time
from collections import Counter, deque
from pathlib import Path
from zlib import crc32

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.problems import Problems
from foreshock_agent.mqtt.packets import Received
from foreshock_agent.mqtt.publisher import Topics
from foreshock_agent.runtime.config import Config
from foreshock_agent.runtime.fleet import Fleet
from foreshock_agent.sparkplug.wire import MAX_PAYLOAD_BYTES
from foreshock_agent.storage.journal import Batch, Message
from foreshock_agent.storage.outbox import Outbox
from foreshock_agent.storage.snapshot import Snapshot
from foreshock_agent.storage.store import Store

log = logging.getLogger(__name__)

# More than a broker leaves unacknowledged, and far fewer than the 65,535 after which packet ids recur.
REMEMBERED_MESSAGES = 4096
SHARED_COMMIT_SECONDS = 0.1  # a few disk syncs long
PRUNE_SECONDS = 1.0  # delivered events can wait this long to be deleted


class DurableFleet:
    def __init__(self, config: Config, problems: Problems) -> None:
        self.fleet = Fleet(config, problems)
        if not self.fleet.assets:
            raise InputError(next(iter(self.fleet.refused.values())))
        self.problems = problems
        self._report_refused()
        self._store = Store(Path(config.state_dir), problems)
        snapshot = self._store.read_snapshot()
        self.outbox = Outbox(Path(config.state_dir) / "outbox.sqlite", config.outbox_limit, problems)
        # Apart from the events, so that findings which a broker denies can never push an alarm out.
        findings_file = Path(config.state_dir) / "findings.sqlite"
        self.finding_outbox = Outbox(findings_file, config.outbox_limit, problems, holds="findings")
        self._outboxes = self.outbox, self.finding_outbox
        self.past_subscriptions = set(snapshot.subscriptions)
        self._topics = Topics(config.topic_prefix, config.agent_id)
        earlier = map(self._topics.state, [*snapshot.monitors, *snapshot.aligners])  # where a snapshot lists no topics
        self.retained_topics = set(earlier if snapshot.retained is None else snapshot.retained)
        self._batch = snapshot.batch
        self._fingerprints = deque(snapshot.fingerprints, REMEMBERED_MESSAGES)
        self._earlier_counts = Counter(messages_redelivered=0)
        self._saved_at = self._committed_at = 0.0
        self._has_new_events = False
        self.fleet.warm_up()
        self.fleet.restore(snapshot)
        self._replay()

    def feed(
        self, received: list[Received], tick: bool = False, connection_lost: bool = False
    ) -> list[tuple[str, bytes]]:
        """Journal a batch, then act on it. Returns the Sparkplug rebirth requests that are due."""
        self._batch += 1
        batch = Batch(self._batch, time.time(), self._unseen(received), tick, connection_lost)
        self._store.append(batch)
        requests = self.fleet.apply(batch)
        if self.fleet.results.events:
            self._take_events(batch.number)
        if self.fleet.results.findings:
            self._take_findings(batch.number)
        commands = self.fleet.commands
        # `ok` promises that the command outlasts a power cut.
        if any(reply.ok for _, reply in commands.replies) and not self._store.sync_and_wait():
            commands.report_not_saved()
        return requests

    def commit_due(self, broker_has_events: bool) -> bool:
        """In a storm, events that are on their way to the broker share a sync, lest the input pile up."""
        recent = time.monotonic() - self._committed_at < SHARED_COMMIT_SECONDS
        return self._has_new_events and not (recent and broker_has_events)

    def commit(self) -> None:
        """Put new events and findings on the disk."""
        self._has_new_events = False
        self._save_outboxes()
        self._store.sync()
        self._saved_at = self._committed_at = time.monotonic()

    def maintain(self) -> None:
        if time.monotonic() - self._saved_at > PRUNE_SECONDS:
            self._save_outboxes()
            self._saved_at = time.monotonic()
        if self._store.snapshot_due:
            self._store.start_saving(self._snapshot())

    def retry_disk(self) -> None:
        self.fleet.flush_recordings()
        for outbox in self._outboxes:
            outbox.open()
        if self._store.failed:
            self._store.discard_journals()  # they stop short of the present, and their room is needed
            self._store.save(self._snapshot())

    def reload(self, config: Config) -> None:
        self.adopt(self.prepare(config))

    def prepare(self, config: Config, only: str | None = None) -> Fleet:
        """The slow half of a reload, which changes nothing and so may run on another thread."""
        fleet = Fleet(config, self.problems, running=self.fleet, only=only)
        fleet.warm_up()
        return fleet

    def adopt(self, fleet: Fleet) -> None:
        """Move every asset's state onto its new settings and bundle."""
        fleet.restore(self.fleet.snapshot())
        before, self.fleet = self.counters(), fleet
        self._earlier_counts.update(before - self.counters())
        self._report_refused()
        self._take_ended_by_restore()
        self._store.save(self._snapshot())

    def checkpoint(self) -> None:
        """Save the state as it is now, so that a restart has nothing to replay."""
        self._store.save(self._snapshot())

    def present_topics(self) -> set[str]:
        """Those of `retained_topics` that are still in use. The others are to be withdrawn."""
        return {self._topics.status, *map(self._topics.state, self.fleet.assets.keys() | self.fleet.refused.keys())}

    def counters(self) -> Counter[str]:
        counts = self.fleet.counters()
        counts.update(self._earlier_counts)
        return counts

    def close(self) -> None:
        self._store.save(self._snapshot())
        for outbox in self._outboxes:
            outbox.close()
        self._store.close()

    def _unseen(self, received: list[Received]) -> list[Message]:
        """Leave out what the broker sends again because our acknowledgement did not reach it."""
        messages = []
        for topic, payload, retained, packet_id, sent_before in received:
            fingerprint = 0
            if packet_id and not topic.startswith("#"):  # a command has its id, and gets its reply again
                fingerprint = crc32(payload) << 16 | packet_id
                if sent_before and fingerprint in self._fingerprints:
                    self._earlier_counts["messages_redelivered"] += 1
                    continue
                self._fingerprints.append(fingerprint)
            # Of an oversize payload, only enough is kept for it to be refused as such.
            messages.append((topic, payload[: MAX_PAYLOAD_BYTES + 1], retained, fingerprint))
        return messages

    def _replay(self) -> None:
        results = self.fleet.results
        events_taken, findings_taken = self.outbox.batch, self.finding_outbox.batch
        self._take_ended_by_restore()
        for batch in self._store.read_batches(after=self._batch):
            self._batch = batch.number
            self._fingerprints.extend(fingerprint for *_, fingerprint in batch.messages if fingerprint)
            self.fleet.apply(batch)
            if batch.number > events_taken:
                self._take_events(batch.number)
            if batch.number > findings_taken:
                self._take_findings(batch.number)
            results.events.clear()
            results.findings.clear()
            results.changes.clear()
            results.readings.clear()
        # After a power cut an outbox may be ahead of the journal.
        self._batch = max(self._batch, events_taken, findings_taken)
        self.fleet.router.resume()
        self._store.save(self._snapshot())

    def _take_ended_by_restore(self) -> None:
        """New settings may close a finding, and so clear an alarm."""
        results = self.fleet.results
        self.fleet.commands.note(results.events, results.findings)
        self._take_events(self._batch)
        self._take_findings(self._batch)

    def _take_events(self, batch: int) -> None:
        for event in self.fleet.results.events:
            self.outbox.add(batch, event.asset, msgspec.json.encode(event))
            self._has_new_events = True
            if event.state != "updated":
                log.info("Asset %r: alarm %s at %s (%s).", event.asset, event.state, event.time, event.reason)
        self.fleet.results.events.clear()

    def _take_findings(self, batch: int) -> None:
        for finding in self.fleet.results.findings:
            self.finding_outbox.add(batch, finding.asset, msgspec.json.encode(finding))
            self._has_new_events = True
            if finding.state != "updated":
                sensors = [sensor.name for sensor in finding.sensors]
                what = f"{finding.severity} {finding.state} at {finding.time} ({finding.reason or finding.cause})"
                log.info("Asset %r: %s in %r.", finding.asset, what, sensors)
        self.fleet.results.findings.clear()

    def _save_outboxes(self) -> None:
        for outbox in self._outboxes:
            outbox.save()

    def _snapshot(self) -> Snapshot:
        self._save_outboxes()  # no replay will bring back an event from before the snapshot
        snapshot = self.fleet.snapshot()
        snapshot.batch, snapshot.fingerprints = self._batch, list(self._fingerprints)
        snapshot.subscriptions = sorted(self.past_subscriptions | self.fleet.router.subscriptions().keys())
        self.retained_topics |= self.present_topics()
        snapshot.retained = sorted(self.retained_topics)
        return snapshot

    def _report_refused(self) -> None:
        self.problems.clear("asset ")
        for name, reason in self.fleet.refused.items():
            self.problems.set(f"asset {name}", reason)
