"""A canceller that can be told what the survey of a whole recording knows, and a live call cannot."""

from aec.canceller import EchoCanceller
from aec.config.settings import Config
from aec.dsp import hindsight
from aec.dsp.engine import Engine
from aec.media.streams import Block
from aec.room import Room


class FileCanceller(EchoCanceller):
    def __init__(self, rate: int, config: Config, channels: int, room: Room | None, ref_may_be_late: bool) -> None:
        self._ref_may_be_late = ref_may_be_late
        super().__init__(rate, config, channels, room)

    def process_voice(self, mic: Block, ref: Block) -> Block:
        """`process`, for a block in which the reference is known to hold the user's voice."""
        with hindsight.known_voice(self._engine):
            return self.process(mic, ref)

    def expect_echo(self) -> None:
        hindsight.expect_echo(self._engine)

    def _new_engine(self) -> Engine:
        return Engine(self._config, self._rate, self._channels, ref_may_be_late=self._ref_may_be_late)
