"""The sound systems, each in a file or folder of its own. `stream` and `virtual_mic` choose between them.

A file named `*_kernels` is compiled, and runs on an audio thread. It calls the sound system only to fetch or deliver
a block.
"""
