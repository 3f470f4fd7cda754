"""Rebuilds the suppressor's weights. Run `python -m training`; docs/suppressor.md has the recipe."""
