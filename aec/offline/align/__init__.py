"""Finds where the reference lies in the microphone's recording, before any cleaning. Start at `survey`."""
