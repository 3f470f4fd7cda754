"""Owns the engine, and replaces it when its YAML file changes."""

import logging
from collections.abc import Callable

from aec.config import flatten
from aec.config.settings import Config
from aec.dsp.engine import Engine
from aec.dsp.retune import successor
from aec.errors import AecError
from aec.live.realtime.processor import Controls
from aec.live.realtime.system import python_fence

_log = logging.getLogger(__name__)


class Tuner:
    """`load` reads the settings anew, with any file that they extend. For one thread at a time."""

    def __init__(self, load: Callable[[], Config], config: Config, rate: int, channels: int) -> None:
        self.config, self.engine = config, Engine(config, rate, channels)
        self.controls = Controls(self.engine)
        self._load = load
        self._retired: Engine | None = None
        self._seen: Config | str = config
        self._handled: Config | str = config

    def poll(self) -> bool:
        """Apply a saved edit, and say whether there was one. It must read the same twice: saving takes time."""
        if self.controls.engine != self.controls.wanted:
            return False
        self._retired = None
        before = self._seen
        try:
            self._seen = self._load()
        except AecError as error:
            self._seen = str(error)
        if self._seen != before or self._seen == self._handled:
            return False
        self._handled = self._seen
        try:
            if isinstance(self._seen, str):
                raise AecError(self._seen)
            return self._apply(self._seen)
        except AecError as error:
            _log.warning("%s The last good settings stay.", error)
            return False

    def forget_room(self) -> None:
        """Start with a fresh engine. No stream may be running."""
        self.engine = Engine(self.config, self.engine.rate, self.engine.channels)
        self.controls.engine = self.controls.wanted = self.engine.address

    def start_over(self, keeps_room: bool) -> bool:
        """Swap in a fresh engine while the streams run. False if the last swap is still under way."""
        old, ready = self.engine, self.controls.engine == self.controls.wanted
        if ready:
            new = successor(old, self.config) if keeps_room else Engine(self.config, old.rate, old.channels)
            self._replace(new, inherits=False)
        return ready

    def _replace(self, engine: Engine, inherits: bool) -> None:
        self._retired, self.engine = self.engine, engine
        self.controls.inherits = inherits
        python_fence()()
        self.controls.wanted = self.engine.address

    def _apply(self, config: Config) -> bool:
        old = flatten(self.config)
        changes = {key: value for key, value in flatten(config).items() if value != old[key]}
        if any(not key.startswith("live.") for key in changes):
            self._replace(successor(self.engine, config), inherits=True)
        self.config = config
        _log.info("Retuned: %s.", ", ".join(f"{key} = {value}" for key, value in changes.items()) or "no change")
        return bool(changes)
