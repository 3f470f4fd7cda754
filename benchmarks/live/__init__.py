"""`aec live` on a private sound server: the soak, and a call in a browser."""
