"""What a bundle is worth: its alarms on a history, the backtest and planted faults."""
