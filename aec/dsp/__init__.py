"""The compiled engine: a file a stage, no I/O. `engine.py` wires them in signal order."""
