"""Shows the result of a run: as figures, as plots, and as an HTML page."""
