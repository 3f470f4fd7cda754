"""Small helpers that several packages use, and that know nothing of echo."""
