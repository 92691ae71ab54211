"""From the user's options to a written bundle."""
