"""The workstation side: reading histories, training, backtests and reports."""
