"""What Python does to an engine from outside: read or give its echo path, change its settings, or measure it."""
