"""Owns the engine, and replaces it when its settings change."""

import logging
from collections.abc import Callable

from msgspec.structs import replace

from aec.clocks.ring import FrameRing, python_fence
from aec.config import flatten, load_config
from aec.config.settings import Config, Noise
from aec.dsp.control.echo_path import EchoPath, give_path
from aec.dsp.control.retune import successor
from aec.dsp.engine import Engine
from aec.errors import AecError
from aec.live.realtime.processor import Controls, tap_for

_log = logging.getLogger(__name__)


class Tuner:
    """`load` reads the settings anew, with any file that they extend. For one thread at a time."""

    def __init__(self, load: Callable[[], Config], config: Config, rate: int, channels: int, tap_s: float) -> None:
        self.config, self.engine = config, Engine(config, rate, channels)
        self.controls = Controls(self.engine, FrameRing(rate, 1), tap_for(self.engine, tap_s))
        self._load, self._tap_s = load, tap_s
        self._retired: list[Engine] = []  # The audio thread may still run these.
        self._seen: Config | str = config
        self._handled: Config | str = config
        self._saved = config  # The settings as loaded. `config` is this with the noise key applied.
        self._wants_denoising: bool | None = None  # None leaves it to the settings.

    def toggle_noise(self) -> None:
        """Any thread may call this. The next `poll` applies it."""
        self._wants_denoising = not self._switched(self._saved).noise.reduction_db

    def poll(self) -> bool:
        """Apply a saved edit, and return whether there was one.

        The file must read the same twice, since saving takes time.
        """
        if self.controls.engine != self.controls.wanted:
            return False
        self._retired.clear()
        if (switched := self._switched(self._saved)) != self.config:
            return self._apply(switched)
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
            if self._seen.noise != self._saved.noise:
                self._wants_denoising = None
            retuned, self._saved = self._apply(self._switched(self._seen)), self._seen
            return retuned
        except AecError as error:
            _log.warning("%s The last good settings stay.", error)
            return False

    def begin(self, channels: int, path: EchoPath | None) -> None:
        """Make a fresh engine and new `controls`, for a new processor. A change of `channels` makes a new tap.

        The old engine lives until the next `poll`. By then no stream may run it.
        """
        old, old_controls = self.engine, self.controls
        self._retired.append(old)
        self.engine = self._fresh(channels, path)
        tap = old_controls.tap if channels == old.channels else tap_for(self.engine, self._tap_s)
        self.controls = Controls(self.engine, old_controls.out, tap)
        self.controls.bypass = old_controls.bypass

    def start_over(self, path: EchoPath | None) -> bool:
        """Swap in a fresh engine while the streams run. False if the last swap is still under way."""
        ready = self.controls.engine == self.controls.wanted
        if ready:
            self._replace(self._fresh(self.engine.channels, path), inherits=False)
        return ready

    def _fresh(self, channels: int, path: EchoPath | None) -> Engine:
        engine = Engine(self.config, self.engine.rate, channels)
        give_path(engine, path)
        return engine

    def _switched(self, config: Config) -> Config:
        wanted = self._wants_denoising
        if wanted is None or wanted == (config.noise.reduction_db > 0):
            return config
        return replace(config, noise=load_config("denoise").noise if wanted else Noise())

    def _replace(self, engine: Engine, inherits: bool) -> None:
        self._retired.append(self.engine)
        self.engine = engine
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
