"""States, channels and tasks as plain arrays, before any protocol is chosen."""
