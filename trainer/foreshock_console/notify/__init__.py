"""Notifications: who gets them, what they say, and keeping each until it is delivered."""
