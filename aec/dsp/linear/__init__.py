"""The linear stage: what makes the paper's filter hold up in a room.

`stage` takes the signals and hands on the residual. `echo_filter` runs the main filter with its
`step_control`, `pacing`, `shadow`, `late_tail`, `mixer` and `presence`. `supervisor` decides what it
learns, with `watch` and `locking` for an unknown echo, and `proving`, `recall` and `restoring` for a
known one. They change it through `learned_path`, and `overflow` is the last resort.
`monitoring` reports to the suppressor, and `diagnosis` tells why echo gets through.
"""
