"""Acoustic echo cancellation: the loudspeaker's sound out of the microphone, the voice left whole."""

from aec.canceller import EchoCanceller, Stats
from aec.config import load_config
from aec.errors import AecError, ConfigError
from aec.settings import Config

__all__ = ["AecError", "Config", "ConfigError", "EchoCanceller", "Stats", "load_config"]
