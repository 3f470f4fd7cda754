"""`aec live`: cancels between sound devices as the sound comes.

`session/` runs a call, on the devices that `backends/` opens. `realtime/` is its audio path, and `ui/` shows it.
"""
