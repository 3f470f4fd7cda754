"""Keeps an agent's queued speech in step with its microphone."""
