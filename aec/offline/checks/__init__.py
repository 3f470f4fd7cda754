"""Measures what a cleaning has left of the echo and of the voice, and words the warnings."""
