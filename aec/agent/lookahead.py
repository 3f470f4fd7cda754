"""The canceller that a `Schedule` feeds."""

from aec.agent.schedule import LOOKAHEAD_S, Revision
from aec.canceller import EchoCanceller
from aec.dsp.control.revision import history_samples, revise
from aec.dsp.engine import Engine


class LookaheadCanceller(EchoCanceller):
    """A canceller that is given its reference before that is played."""

    @property
    def history_samples(self) -> int:
        """How many past samples a revision must give. 0 if the delay is fixed, as the reference cannot move."""
        return history_samples(self._engine) if self.config.delay.search else 0

    @property
    def fitted_delay(self) -> float | None:
        """The echo's delay in samples, from the reference as it is given.

        None unless the filter fits the newest echo.
        """
        engine = self._engine
        delay = engine.recovery.fitted_delay()
        return None if delay is None else delay * engine.rate / engine.linear.rate

    def revise(self, revision: Revision) -> None:
        with self._lock:
            revise(self._engine, revision.past.reshape(-1), revision.shift, revision.lookahead)

    def _new_engine(self) -> Engine:
        return Engine(self._config, self._rate, self._channels, lookahead_s=LOOKAHEAD_S)
