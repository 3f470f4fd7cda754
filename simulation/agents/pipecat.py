"""A Pipecat bot on the line to a `Caller`. It stops when Silero's detector, as Pipecat sets it, hears a voice."""

import asyncio
from typing import Any

from pipecat.audio.vad.silero import SileroVADAnalyzer
from pipecat.frames import frames
from pipecat.pipeline.pipeline import Pipeline
from pipecat.pipeline.worker import PipelineParams, PipelineWorker
from pipecat.processors.audio.vad_processor import VADProcessor
from pipecat.processors.frame_processor import FrameDirection, FrameProcessor
from pipecat.transports.base_input import BaseInputTransport
from pipecat.transports.base_output import BaseOutputTransport
from pipecat.transports.base_transport import TransportParams
from pipecat.workers.runner import WorkerRunner

from aec.integrations.pipecat import AecFilter
from simulation.agents.caller import SPEECH_RATE, Caller
from simulation.agents.heard import Heard

CHUNK_BYTES = 12_000  # Of synthesised speech: a quarter of a second.


class PipecatBot:
    """Without `detects`, nothing interrupts it. `settings` are further ones for its transport."""

    def __init__(self, caller: Caller, aec: AecFilter | None, detects: bool = True, **settings: Any) -> None:
        self.heard, self._caller, self._is_ready = Heard(caller), caller, asyncio.Event()
        params = TransportParams(audio_in_enabled=True, audio_out_enabled=True, audio_in_filter=aec, **settings)
        self.input, self.output = _Input(params), _Output(params, caller)
        detector = [VADProcessor(vad_analyzer=SileroVADAnalyzer())] if detects else []
        reference = [aec.reference] if aec else []
        rates = PipelineParams(audio_in_sample_rate=caller.network.rate, audio_out_sample_rate=caller.network.rate)
        pipeline = Pipeline([self.input, *detector, _Listener(self.heard), *reference, self.output])
        self.worker = PipelineWorker(pipeline, params=rates, enable_rtvi=False)
        self.worker.add_event_handler("on_pipeline_started", lambda *_: self._is_ready.set())

    async def say(self, pcm: bytes, interruptible: bool = True) -> None:
        starts = range(0, len(pcm), CHUNK_BYTES)
        audio = [frames.TTSAudioRawFrame(pcm[start : start + CHUNK_BYTES], SPEECH_RATE, 1) for start in starts]
        for frame in (frames.TTSStartedFrame(), *audio, frames.TTSStoppedFrame()):
            frame.interruptible = interruptible
            await self.worker.queue_frame(frame)

    async def interrupt(self) -> None:
        await self.input.broadcast_interruption()

    async def talk(self) -> Heard:
        runner = WorkerRunner(handle_sigint=False)
        await runner.add_workers(self.worker)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(runner.run())
            await self._is_ready.wait()
            async for packet in self._caller.packets(lambda pcm: tasks.create_task(self.say(pcm))):
                await self.input.push_audio_frame(frames.InputAudioRawFrame(packet, self._caller.network.rate, 1))
            await self.input.drain()
            await self.worker.stop_when_done()
        return self.heard


class _Input(BaseInputTransport):
    async def start(self, frame: frames.StartFrame) -> None:
        await super().start(frame)
        await self.set_transport_ready(frame)

    async def drain(self) -> None:
        await self._audio_in_queue.join()


class _Output(BaseOutputTransport):
    def __init__(self, params: TransportParams, caller: Caller) -> None:
        super().__init__(params)
        self._caller, self.is_connected = caller, True

    async def start(self, frame: frames.StartFrame) -> None:
        await super().start(frame)
        await self.set_transport_ready(frame)

    async def _play(self, frame: frames.Frame) -> bool:
        if self.is_connected and isinstance(frame, frames.OutputAudioRawFrame) and not frame.transport_destination:
            await self._caller.listen(frame.audio)
        return self.is_connected

    # As the transports of the installed version do.
    if hasattr(BaseOutputTransport, "write_frame"):
        write_frame = _play
    else:
        write_audio_frame = _play


class _Listener(FrameProcessor):
    def __init__(self, heard: Heard) -> None:
        super().__init__()
        self._heard = heard

    async def process_frame(self, frame: frames.Frame, direction: FrameDirection) -> None:
        await super().process_frame(frame, direction)
        await self.push_frame(frame, direction)
        if isinstance(frame, frames.InputAudioRawFrame):
            self._heard.pcm += frame.audio
        elif isinstance(frame, frames.VADUserStartedSpeakingFrame):
            self._heard.note_interruption()
            await self.broadcast_interruption()
