"""From a history to a written bundle and its verdict."""
