"""The terminal of a live run: its dashboard, its keys and the signals that end it."""
