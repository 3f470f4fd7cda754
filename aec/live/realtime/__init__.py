"""The audio path, and what keeps it on time.

`callbacks`, `processor` and `system` run on audio threads: compiled, with no GIL, no lock, no allocation and no I/O.
`clock_sync` and `priority` steer those threads from Python.
"""
