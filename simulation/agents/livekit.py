"""A LiveKit `AgentSession` on the line to a `Caller`, with LiveKit's own local voice detector."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator

import numpy as np
import soxr
from livekit import rtc
from livekit.agents import Agent, AgentSession, inference, utils
from livekit.agents.voice import io

from aec.common.audio import as_float, as_int16
from aec.integrations.livekit import AecProcessor
from simulation.agents.caller import SPEECH_RATE, TICK_S, Caller
from simulation.agents.heard import Heard

FRAME_S = 0.1  # Of synthesised speech.


class LiveKitBot:
    """With `in_stream`, the processor gets the microphone as a room's `noise_cancellation` does."""

    def __init__(self, caller: Caller, aec: AecProcessor | None, in_stream: bool = True, detects: bool = True) -> None:
        self.heard = Heard(caller)
        self.microphone, self.loudspeaker = Microphone(), Loudspeaker(self.heard)
        self._caller, self._in_stream = caller, aec if in_stream else None
        self.session: AgentSession[None] = AgentSession(
            vad=inference.VAD(model="silero") if detects else None,
            turn_handling={"turn_detection": "vad" if detects else "manual", "interruption": {"mode": "vad"}},
            aec_warmup_duration=None,
        )
        if aec:
            aec.attach(self.session)
        self.session.input.audio, self.session.output.audio = self.microphone, self.loudspeaker

    def say(self, pcm: bytes) -> None:
        """At the line's rate, since LiveKit's resampler adds a dither that cannot be seeded."""
        rate = self._caller.network.rate
        speech = as_int16(soxr.resample(as_float(np.frombuffer(pcm, np.int16), "pcm"), SPEECH_RATE, rate))

        async def audio() -> AsyncIterator[rtc.AudioFrame]:
            for start in range(0, len(speech), size := round(FRAME_S * rate)):
                yield audio_frame(speech[start : start + size].tobytes(), rate)

        self.session.say("A reply.", audio=audio())

    async def interrupt(self) -> None:
        await self.session.interrupt()

    async def talk(self) -> Heard:
        await self.session.start(Agent(instructions=""))
        self.session.input.audio = Recorder(self.heard, self.session.input.audio)
        async for packet in self._caller.packets(self.say):
            frame, aec = audio_frame(packet, self._caller.network.rate), self._in_stream
            self.microphone.frames.send_nowait(aec._process(frame) if aec and aec.enabled else frame)
        await asyncio.sleep(TICK_S)
        await self.session.aclose()
        return self.heard


def audio_frame(pcm: bytes, rate: int) -> rtc.AudioFrame:
    return rtc.AudioFrame(pcm, rate, 1, len(pcm) // 2)


class Microphone(io.AudioInput):
    def __init__(self) -> None:
        super().__init__(label="Microphone")
        self.frames = utils.aio.Chan[rtc.AudioFrame]()

    async def __anext__(self) -> rtc.AudioFrame:
        return await anext(self.frames)


class Loudspeaker(io.AudioOutput):
    """Takes a reply at once and plays it on the caller's clock, as a room's output does."""

    def __init__(self, heard: Heard) -> None:
        caller, rate = heard.caller, heard.caller.network.rate
        super().__init__(label="Loudspeaker", capabilities=io.AudioOutputCapabilities(pause=True), sample_rate=rate)
        self._heard, self._caller = heard, caller
        self._is_paused = self._is_whole = self._is_cleared = False
        self._cutter, self._frames = utils.audio.AudioByteStream(rate, 1, caller.packet), deque[rtc.AudioFrame]()
        self._playing: asyncio.Task[None] | None = None

    async def capture_frame(self, frame: rtc.AudioFrame) -> None:
        await super().capture_frame(frame)
        self._frames += self._cutter.push(frame.data)
        if not self._playing:
            self._is_whole = self._is_cleared = False
            self._playing = asyncio.create_task(self._play())

    def flush(self) -> None:
        super().flush()
        self._frames += self._cutter.flush()
        self._is_whole = True

    def clear_buffer(self) -> None:
        self._note_stop()
        self._cutter.clear()
        self._frames.clear()
        self._is_cleared = True

    def pause(self) -> None:
        self._note_stop()
        self._is_paused = True

    def resume(self) -> None:
        self._is_paused = False

    def _note_stop(self) -> None:
        """A long sound pauses a reply. With no recogniser, a short one is a turn too, whose end clears the reply."""
        if self._playing and not (self._is_paused or self._is_cleared):
            self._heard.note_interruption()

    async def _play(self) -> None:
        self.on_playback_started(created_at=time.time())
        played_s = 0.0
        while self._frames or not self._is_whole:
            if self._frames and not self._is_paused:
                played_s += self._frames[0].duration
                await self._caller.listen(self._frames.popleft().data.tobytes())
            else:
                await asyncio.sleep(TICK_S / 3)
        self._playing = None
        self.on_playback_finished(playback_position=played_s, interrupted=self._is_cleared)


class Recorder(io.AudioInput):
    def __init__(self, heard: Heard, source: io.AudioInput | None) -> None:
        super().__init__(label="Recorder", source=source)
        self._heard = heard

    async def __anext__(self) -> rtc.AudioFrame:
        frame = await super().__anext__()
        self._heard.pcm += frame.data.tobytes()
        return frame
