"""The suppressor: a small learned network that turns down what echo the linear stage leaves, and noise if asked.

In signal order: `frames` and `treble`; `features`, from `signals`, `distortion` and `pitch`; `network`;
`gains`; `comfort_noise`. `stage` wires them, and `stream_start` covers a stream's first moments. `gain_control` then
levels the voice that the network has found.
"""
