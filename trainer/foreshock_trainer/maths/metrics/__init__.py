"""What alarms and RUL estimates were worth."""
