"""Settings: what there are, the presets, and reading them from YAML."""

from aec.config.loading import ConfigSource, all_settings, files_of, flatten, load_config, presets, to_yaml

__all__ = ["ConfigSource", "all_settings", "files_of", "flatten", "load_config", "presets", "to_yaml"]
