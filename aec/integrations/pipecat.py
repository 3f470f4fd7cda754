"""Echo cancellation for a Pipecat bot."""

from aec.agent.canceller import AgentCanceller
from aec.config import ConfigSource
from aec.integrations.call import AgentCall, missing_extra
from aec.room import Room, RoomSource

try:
    from loguru import logger
    from pipecat.audio.filters.base_audio_filter import BaseAudioFilter
    from pipecat.frames import frames
    from pipecat.processors.frame_processor import FrameDirection, FrameProcessor
    from pipecat.transports.base_output import BaseOutputTransport
except ImportError as error:
    raise missing_extra("pipecat", error) from None

__all__ = ["AecFilter"]

_PAUSE = (frames.FrameProcessorPauseFrame, frames.FrameProcessorPauseUrgentFrame)
_RESUME = (frames.FrameProcessorResumeFrame, frames.FrameProcessorResumeUrgentFrame)


class AecFilter(BaseAudioFilter):
    """Give it as the transport's `audio_in_filter`, and put its `reference` just before `transport.output()`.

    Make one for each call. `config` and `room` are as for `aec.EchoCanceller`.
    """

    def __init__(self, config: ConfigSource = "default", room: RoomSource | None = None) -> None:
        self._call = AgentCall(config, room, logger)
        self._reference = _Reference(self._call)
        self._has_checked = False

    @property
    def reference(self) -> FrameProcessor:
        """The processor that takes the bot's speech as the reference, and passes every frame on."""
        return self._reference

    @property
    def canceller(self) -> AgentCanceller | None:
        """For its `stats` and `voice_probability`. None before and after the call."""
        return self._call.canceller

    @property
    def room(self) -> Room | None:
        """What the call has learned, also after its end."""
        return self._call.room

    async def start(self, sample_rate: int) -> None:
        self._call.start(sample_rate)
        await self._call.wait_until_started()

    async def stop(self) -> None:
        self._reference.mic_bytes = None
        self._call.stop()

    async def process_frame(self, frame: frames.FilterControlFrame) -> None:
        if isinstance(frame, frames.FilterEnableFrame):
            self._call.enabled = frame.enable

    async def filter(self, audio: bytes) -> bytes:
        if not self._has_checked and not isinstance(self._reference.next, BaseOutputTransport):
            logger.warning("Echo may not be removed. Put the AecFilter's `reference` just before transport.output().")
        self._has_checked, self._reference.mic_bytes = True, len(audio)
        return self._call.clean(audio, self._reference.mic_channels)


class _Reference(FrameProcessor):
    """Sees the bot's speech and interruptions as the output transport gets them. An audio filter sees neither."""

    def __init__(self, call: AgentCall) -> None:
        super().__init__(name="AecReference")
        self.mic_channels = 1  # A filter is not told the microphone's channels or its true rate, so they are read here.
        # The size of the filter's last frame. A frame of another size has been converted since.
        self.mic_bytes: int | None = None
        self._call = call

    async def process_frame(self, frame: frames.Frame, direction: FrameDirection) -> None:
        await super().process_frame(frame, direction)
        with self._call.guard():
            await self._follow(frame, direction == FrameDirection.DOWNSTREAM)
        await self.push_frame(frame, direction)

    async def _follow(self, frame: frames.Frame, is_sent: bool) -> None:
        if isinstance(frame, frames.StartFrame) and isinstance(self.next, BaseOutputTransport):
            self._watch_writes(self.next)
        elif isinstance(frame, frames.InputAudioRawFrame) and len(frame.audio) == self.mic_bytes:
            self.mic_channels = frame.num_channels
            self._call.start(frame.sample_rate)
        elif frame.transport_destination is not None:
            return
        elif isinstance(frame, frames.InterruptionFrame):
            self._call.interrupt()
        elif isinstance(frame, frames.OutputAudioRawFrame) and is_sent:
            self._call.play(frame.audio, frame.sample_rate, frame.num_channels, frame.interruptible)
        # A paused transport plays what it has, and leaves later frames waiting. So they wait here.
        elif isinstance(frame, _PAUSE) and frame.processor is self.next:
            await self.pause_processing_frames()
        elif isinstance(frame, _RESUME) and frame.processor is self.next:
            await self.resume_processing_frames()

    def _watch_writes(self, output: BaseOutputTransport) -> None:
        """A transport with no client throws its queue away at once. Only the result of each write tells of that."""
        write = output.write_audio_frame

        async def watched_write(frame: frames.OutputAudioRawFrame) -> bool:
            is_written = False  # Also if it raises.
            try:
                return (is_written := await write(frame))
            finally:
                if is_written is False and frame.transport_destination is None:
                    self._call.drop(len(frame.audio) / (2 * frame.num_channels * frame.sample_rate))

        output.write_audio_frame = watched_write  # type: ignore[method-assign]
