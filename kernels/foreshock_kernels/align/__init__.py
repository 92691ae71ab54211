"""The live aligner's work on each column. `foreshock_agent.monitor.align` decides what is done, and when."""
