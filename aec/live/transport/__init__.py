"""Carries audio between a sound server and the callbacks, as PortAudio does for other devices.

Compiled, so it never takes the GIL. Its only calls to the outside are those that fetch or deliver a block.
"""
