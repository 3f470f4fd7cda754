"""Cleans whole recordings, in memory (`arrays`), as two files (`file_pair`) or by the folder (`batch`).

`call` runs the steps: `align/` finds the echo, `planning` and `cleaning` remove it, `checks/` measures what is left,
and `report/` shows the result.
"""
