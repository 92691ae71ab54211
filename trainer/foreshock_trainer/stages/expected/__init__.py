"""What each sensor should read."""
