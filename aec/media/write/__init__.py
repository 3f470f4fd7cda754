"""Writes cleaned audio in its input's format, with that input's tags and other streams. Start at `writer`."""
