"""The linear stage: what makes the paper's filter hold up in a room.

`stage` takes the signals and hands on the residual. `echo_filter` runs the main filter with its `step_control`,
`pacing`, `shadow`, `late_tail`, `echo_gain`, `mixer` and `presence`. The recovery stage tells it how far to trust its
path through `guidance`, and changes that path through `learned_path`.
"""
