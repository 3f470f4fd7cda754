"""One live run, from choosing its devices to saving its files. Start at `session`."""
