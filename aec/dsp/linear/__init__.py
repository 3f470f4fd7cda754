"""The linear stage: what makes the paper's filter hold up in a room.

`stage` takes the signals and hands on the residual. `supervisor` decides when to lock, follow a jump or start
over. `echo_filter` runs the main filter with its `step_control`, `shadow`, `late_tail` and `mixer`.
"""
