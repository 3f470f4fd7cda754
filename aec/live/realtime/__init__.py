"""What runs on audio threads: compiled, with no GIL, no lock, no allocation and no I/O."""
