"""What the agent publishes and takes, field for field. Importing it loads no kernel."""
