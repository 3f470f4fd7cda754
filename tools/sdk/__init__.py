"""Builds the engine for programs that are not in Python: a C library for each platform, and an npm package.

entries.py -> the kernels' machine code ---+
images.py  -> generated.py -> C source ----+-> c_library.py or web_package.py
bindings/c -> the public functions --------+
"""
