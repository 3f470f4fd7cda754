"""Keeps the reference just ahead of its echo.

`delay_line` applies the delay. `delay_search` finds it, `jumps` notices when it steps, and
`drift` follows it as it slides.
"""
