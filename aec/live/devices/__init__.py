"""Sound devices: finding them, choosing a route through them, and opening their streams."""
