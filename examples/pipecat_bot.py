"""A Pipecat bot that stops talking when you talk over it: python pipecat_bot.py REPLY.wav [PORT]

It serves one caller at ws://127.0.0.1:8765, in Pipecat's WebSocket protocol. Call it from one of
Pipecat's clients, with their `WebSocketTransport`. The reply file stands in for speech synthesis.
The lines marked `# echo` are all that echo cancellation adds.
"""

import asyncio
import sys
from typing import Any

import soundfile
from pipecat.audio.vad.silero import SileroVADAnalyzer
from pipecat.frames.frames import TTSAudioRawFrame, TTSStoppedFrame
from pipecat.pipeline.pipeline import Pipeline
from pipecat.pipeline.worker import PipelineWorker
from pipecat.processors.audio.vad_processor import VADProcessor
from pipecat.serializers.protobuf import ProtobufFrameSerializer
from pipecat.transports.websocket.server import SingleClientWebsocketServerParams, SingleClientWebsocketServerTransport
from pipecat.turns.user_turn_processor import UserTurnProcessor
from pipecat.workers.runner import WorkerRunner

from aec.integrations.pipecat import AecFilter  # echo


async def main(reply_path: str, port: str = "8765") -> None:
    reply, rate = soundfile.read(reply_path, dtype="int16", always_2d=True)
    adapter = AecFilter()  # echo
    params = SingleClientWebsocketServerParams(
        audio_in_enabled=True,
        audio_in_filter=adapter,  # echo
        audio_out_enabled=True,
        serializer=ProtobufFrameSerializer(),
    )
    transport, turns = SingleClientWebsocketServerTransport(params, "127.0.0.1", int(port)), UserTurnProcessor()
    processors = [
        transport.input(),
        VADProcessor(vad_analyzer=SileroVADAnalyzer()),
        turns,  # Recognition, a language model and synthesis would follow.
        adapter.reference,  # echo
        transport.output(),
    ]
    worker = PipelineWorker(Pipeline(processors))

    @transport.event_handler("on_client_connected")
    async def greet(*_: Any) -> None:
        await worker.queue_frames([TTSAudioRawFrame(reply[:, 0].tobytes(), rate, 1), TTSStoppedFrame()])

    @turns.event_handler("on_user_turn_started")
    async def listen(*_: Any) -> None:
        print("The caller is talking.")

    @transport.event_handler("on_client_disconnected")
    async def hang_up(*_: Any) -> None:
        await worker.cancel()

    runner = WorkerRunner()
    await runner.add_workers(worker)
    await runner.run()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
