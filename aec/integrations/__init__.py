"""Adapters for voice agent frameworks. Each module imports its own framework, and nothing else does."""
