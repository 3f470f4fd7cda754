"""Whole recordings: audio files, alignment, reports."""
