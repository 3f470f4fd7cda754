"""Builds the wheels, and checks what the tests cannot. docs/building.md has the commands."""
