"""The building blocks that the stages share."""
