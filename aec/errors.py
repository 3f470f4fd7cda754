"""The errors that bad input raises. Each message names the cause and the remedy."""


class AecError(ValueError):
    """Something that the caller gave cannot be used."""


class ConfigError(AecError):
    """A preset, a YAML file or a setting cannot be used."""
