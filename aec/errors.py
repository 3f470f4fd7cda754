"""The errors that bad input raises. Each message names the cause and the remedy."""


class AecError(ValueError):
    """Something that the caller gave cannot be used."""


class CopyError(AecError, TypeError):
    """What `copy` and `pickle` get from a canceller. A TypeError is what they give for anything else."""

    def __init__(self) -> None:
        super().__init__("A running canceller cannot be copied or pickled. Make a new one from its config and room.")


class ConfigError(AecError):
    """A preset, a YAML file or a setting cannot be used."""


class AecWarning(UserWarning):
    """A recording was cleaned, but echo remains in it, or none was found."""
