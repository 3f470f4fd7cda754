"""How far a run has come, told in shares that add up to 1."""

from collections.abc import Callable

# Is called with each further share of the work that is done. It may raise, to end the run.
Progress = Callable[[float], None]


class Phase:
    """A part of the work. Even if it misjudges its own length, it never goes back, nor past its `share`."""

    def __init__(self, progress: Progress = lambda share: None, share: float = 1.0) -> None:
        self._progress, self._share, self._done = progress, share, 0.0

    def reach(self, fraction: float) -> None:
        before, self._done = self._done, min(max(fraction, self._done), 1.0)
        self._progress(self._share * (self._done - before))

    def advance(self, fraction: float) -> None:
        self.reach(self._done + fraction)
