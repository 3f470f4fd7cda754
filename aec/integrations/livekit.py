"""Echo cancellation for a LiveKit agent."""

import inspect
import logging
from typing import Any

from aec.agent.canceller import AgentCanceller
from aec.config import ConfigSource
from aec.integrations.call import AgentCall, missing_extra
from aec.room import Room, RoomSource

try:
    from livekit import rtc
    from livekit.agents import AgentSession
    from livekit.agents.voice import io
except ImportError as error:
    raise missing_extra("livekit", error) from None

__all__ = ["AecProcessor"]

ROOM_BUFFER_S = 0.2  # A room's output discards this much when it pauses.
TRACK_CHECK_FRAMES = 20  # The room's tracks are looked at after each such number of frames.
BACKGROUND_TRACK = "background_audio"  # The name of a `BackgroundAudioPlayer`'s track.
OTHER_TRACK = (
    "The agent publishes a second audio track, such as a BackgroundAudioPlayer's. LiveKit plays it apart from the "
    "agent's speech, so its echo is not removed. Keep it quiet, or mix it into the speech."
)

logger = logging.getLogger(__name__)


class AecProcessor(rtc.FrameProcessor[rtc.AudioFrame]):
    """`attach` it to a session before that starts, and give it as the room's `noise_cancellation`.

    Make one for each call. `config` and `room` are as for `aec.EchoCanceller`.
    """

    def __init__(self, config: ConfigSource = "default", room: RoomSource | None = None) -> None:
        self._call = AgentCall(config, room, logger)
        self._session: AgentSession[Any] | None = None
        self._frames, self._has_other_track = 0, False
        self._is_in_stream = False  # LiveKit calls `_process`, so the session's input is clean already.

    def attach(self, session: AgentSession[Any]) -> None:
        """Take the session's speech as the reference. If its input comes from elsewhere than a room, clean that too."""
        # `start` sets the output and may begin a greeting before it returns. A speech takes the output
        # that it finds just after `speech_created`.
        session.on("speech_created", lambda _: self._wrap(session))
        session.on("agent_state_changed", lambda _: self._wrap(session))
        session.on("close", lambda _: self._close())
        self._session = session
        if session.agent_state != "initializing":
            self._wrap(session)

    @property
    def enabled(self) -> bool:
        return self._call.enabled

    @enabled.setter
    def enabled(self, value: bool) -> None:
        self._call.enabled = value

    @property
    def canceller(self) -> AgentCanceller | None:
        """For its `stats` and `voice_probability`. None before the first microphone frame, and after the call."""
        return self._call.canceller

    @property
    def room(self) -> Room | None:
        """The acoustic room that the call has learned, also after its end."""
        return self._call.room

    def _process(self, frame: rtc.AudioFrame) -> rtc.AudioFrame:
        if _is_pre_connect_audio():
            return frame
        if not (self._session or self._is_in_stream):
            logger.warning("No echo will be removed. Call the AecProcessor's attach(session) before session.start().")
        self._is_in_stream = True
        self._call.start(frame.sample_rate)
        return self._clean(frame)

    def _close(self) -> None:
        self._call.stop()

    def _clean(self, frame: rtc.AudioFrame) -> rtc.AudioFrame:
        with self._call.guard():
            self._look_for_other_tracks()
            rate, channels = frame.sample_rate, frame.num_channels
            out = self._call.clean(frame.data.tobytes(), channels)
            return rtc.AudioFrame(bytearray(out), rate, channels, frame.samples_per_channel, userdata=frame.userdata)
        return frame

    def _look_for_other_tracks(self) -> None:
        """Nowhere does LiveKit mix them with the speech. Each reaches the caller with a delay of its own."""
        self._frames += 1
        if self._has_other_track or self._frames % TRACK_CHECK_FRAMES or not self._session:
            return
        room = self._session._room_io.room if self._session._room_io else None
        tracks = room.local_participant.track_publications.values() if room and room.isconnected() else ()
        names = [track.name for track in tracks if track.kind == rtc.TrackKind.KIND_AUDIO]
        if len(names) > 1 or BACKGROUND_TRACK in names:
            self._has_other_track = True
            logger.warning(OTHER_TRACK)

    def _wrap(self, session: AgentSession[Any]) -> None:
        with self._call.guard():
            if (sink := session.output.audio) and not _is_in_chain(sink, _Reference, "next_in_chain"):
                session.output.audio = _Reference(self._call, sink)
            source = session.input.audio
            if source and not self._is_in_stream and not _is_in_chain(source, _CleanInput, "source"):
                session.input.audio = _CleanInput(self, source)


class _CleanInput(io.AudioInput):
    def __init__(self, processor: AecProcessor, source: io.AudioInput) -> None:
        super().__init__(label="AecInput", source=source)
        self._processor = processor

    async def __anext__(self) -> rtc.AudioFrame:
        frame = await super().__anext__()
        if self._processor._is_in_stream:
            return frame
        self._processor._call.start(frame.sample_rate)
        await self._processor._call.wait_until_started()
        return self._processor._clean(frame)


class _Reference(io.AudioOutput):
    """Passes everything on to the session's own output."""

    def __init__(self, call: AgentCall, sink: io.AudioOutput) -> None:
        super().__init__(label="AecReference", capabilities=io.AudioOutputCapabilities(pause=True), next_in_chain=sink)
        self._call, self._sink = call, self.next_in_chain or sink  # LiveKit may have put a proxy between.
        self._segment_s, self._is_paused = 0.0, False

    @property
    def sample_rate(self) -> int | None:
        return self._sink.sample_rate

    async def capture_frame(self, frame: rtc.AudioFrame) -> None:
        """A room's output holds the first frame until someone listens. Others may hold any frame while it plays."""
        sound = frame.data.tobytes(), frame.sample_rate, frame.num_channels
        self._segment_s += frame.duration
        if self.captured_playout_segments:
            self._call.play(*sound)
            await self._sink.capture_frame(frame)
        else:
            await self._sink.capture_frame(frame)
            self._call.play(*sound)
        await super().capture_frame(frame)

    def flush(self) -> None:
        super().flush()
        self._sink.flush()

    def clear_buffer(self) -> None:
        self._call.interrupt()
        self._sink.clear_buffer()

    def pause(self) -> None:
        if self.can_pause:
            self._call.pause()
            self._is_paused = True
        super().pause()

    def resume(self) -> None:
        self._call.resume()
        self._is_paused = False
        super().resume()

    def on_playback_progressed(self, *, started_at: float, offset: float, duration: float) -> None:
        """A room's output reports this when a pause takes effect."""
        if self._is_paused and _last_in_chain(self).label == "RoomIO":
            self._call.keep_last(self._segment_s - offset - duration - ROOM_BUFFER_S)
        super().on_playback_progressed(started_at=started_at, offset=offset, duration=duration)

    def on_playback_finished(self, **outcome: Any) -> None:
        self._segment_s = 0.0
        super().on_playback_finished(**outcome)


def _is_pre_connect_audio() -> bool:
    """Whether `_process` has been given what the caller said while connecting, which predates any playback.

    LiveKit gives those frames in one burst, between the live ones and with no mark. Only the calling function differs.
    """
    caller = inspect.currentframe()
    while caller and caller.f_code.co_name != "_apply_audio_processor":
        caller = caller.f_back
    return caller is not None


def _last_in_chain(link: io.AudioOutput) -> io.AudioOutput:
    return _last_in_chain(link.next_in_chain) if link.next_in_chain else link


def _is_in_chain(link: object, kind: type, next_link: str) -> bool:
    return link is not None and (isinstance(link, kind) or _is_in_chain(getattr(link, next_link), kind, next_link))
