"""The compiled engine: a folder for each stage, and no I/O. `engine.py` wires them in signal order."""
