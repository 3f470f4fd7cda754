"""Keeps the reference just ahead of its echo.

`delay_line` applies the delay, and `drift` follows it as it slides. `delay_search` finds the delay
of an unknown echo, `path_match` that of a known one, and `envelopes` that of a distorted one.
"""
