"""The residual suppressor: a small learned network that turns down what echo the linear stage leaves.

In signal order: `frames`, `features`, `network`, `comfort_noise`. `stage` wires them.
"""
