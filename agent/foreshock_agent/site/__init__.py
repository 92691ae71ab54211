"""What the workstation can ask of an agent through the broker: its recordings, and to run a signed bundle."""
