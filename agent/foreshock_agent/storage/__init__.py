"""What the agent keeps on disk: journal, snapshots, the event outbox and recordings."""
