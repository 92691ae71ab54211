"""The running agent: broker connections, the main loop, and what it reports about itself."""
