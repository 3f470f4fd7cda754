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

IN_TRANSIT_S = 0.1  # An interruption comes too late to stop this much of what was written.
MISPLACED = "No echo will be removed. Put the AecFilter's `reference` just before transport.output()."
OTHER_DESTINATION = (
    "The echo of the audio destination {!r} is not removed, since it plays apart from the bot's speech. "
    "Send that sound to the default destination, or through its mixer."
)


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
        """The processor that takes all that the output transport plays as the reference. It passes every frame on."""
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
        if not self._has_checked and not _output_after(self._reference):
            logger.warning(MISPLACED)
        self._has_checked, self._reference.mic_bytes = True, len(audio)
        return self._call.clean(audio, self._reference.mic_channels)


class _Reference(FrameProcessor):
    """Finds the output transport, which an audio filter is not told of, and listens to what that writes.

    Only there does all sound pass: speech, keypad tones, `send_audio` and a mixer's, at their final volume.
    """

    def __init__(self, call: AgentCall) -> None:
        super().__init__(name="AecReference")
        self.mic_channels = 1  # A filter is not told the microphone's channels or its true rate, so they are read here.
        # The size of the filter's last frame. A frame of another size has been converted since.
        self.mic_bytes: int | None = None
        self._call, self._destinations = call, set[str]()
        self._output: BaseOutputTransport | None = None

    async def process_frame(self, frame: frames.Frame, direction: FrameDirection) -> None:
        await super().process_frame(frame, direction)
        with self._call.guard():
            if isinstance(frame, frames.StartFrame) and not self._output and (output := _output_after(self)):
                self._listen_to(output)
            elif isinstance(frame, frames.InputAudioRawFrame) and len(frame.audio) == self.mic_bytes:
                self.mic_channels = frame.num_channels
                self._call.start(frame.sample_rate)
            elif isinstance(frame, frames.InterruptionFrame) and frame.transport_destination is None:
                self._call.keep_first(IN_TRANSIT_S)
        await self.push_frame(frame, direction)

    def _listen_to(self, output: BaseOutputTransport) -> None:
        """From Pipecat 1.19 on, sound goes to `write_frame`, unless the transport still has the older method."""
        has_older = type(output).write_audio_frame is not BaseOutputTransport.write_audio_frame
        method = "write_frame" if hasattr(output, "write_frame") and not has_older else "write_audio_frame"
        write = getattr(output, method)

        async def heard_write(frame: frames.Frame) -> bool:
            seconds, is_written = self._play(frame), False  # Before the write, which waits while the sound plays.
            try:
                return (is_written := await write(frame))
            finally:
                if seconds and is_written is False:  # As when the transport has no client.
                    self._call.take_back(seconds)

        setattr(output, method, heard_write)
        self._output = output

    def _play(self, frame: frames.Frame) -> float:
        """Return the length of the sound that the frame adds to the reference."""
        with self._call.guard():
            if not isinstance(frame, frames.OutputAudioRawFrame):
                return 0.0
            if (destination := frame.transport_destination) is None:
                self._call.play(frame.audio, frame.sample_rate, frame.num_channels)
                return len(frame.audio) / (2 * frame.num_channels * frame.sample_rate)
            if destination not in self._destinations and any(frame.audio):
                self._destinations.add(destination)
                logger.warning(OTHER_DESTINATION.format(destination))
        return 0.0


def _output_after(processor: FrameProcessor | None) -> BaseOutputTransport | None:
    if processor is None or isinstance(processor, BaseOutputTransport):
        return processor
    return _output_after(processor.next)
