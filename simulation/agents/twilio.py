"""Twilio's end of a bidirectional media stream, by its documented messages, on the line to a `Caller`."""

import asyncio
import base64
import io
import itertools
import json
from collections import deque
from typing import Any

import numpy as np
import soundfile
from websockets.asyncio.client import ClientConnection

from simulation.agents.caller import TICK_S, Caller

RATE = 8000
STREAM_SID, CALL = "MZ" + 32 * "0", {"accountSid": "AC" + 32 * "0", "callSid": "CA" + 32 * "0"}


class TwilioCall:
    """It buffers all the sound that it is sent, and plays that in order until it is told to clear."""

    def __init__(self, caller: Caller, line: ClientConnection) -> None:
        self.cleared_s: list[float] = []  # When it was told to.
        self._caller, self._line = caller, line
        self._buffer, self._numbers = deque[int](), itertools.count(1)

    async def talk(self) -> None:
        await self._line.send(json.dumps({"event": "connected", "protocol": "Call", "version": "1.0.0"}))
        form = {"encoding": "audio/x-mulaw", "sampleRate": RATE, "channels": 1}
        await self._send(
            "start",
            CALL | {"streamSid": STREAM_SID, "tracks": ["inbound"], "customParameters": {}, "mediaFormat": form},
        )
        listening, chunks = asyncio.create_task(self._listen()), itertools.count(1)
        async for packet in self._caller.packets():
            soundfile.write(coded := io.BytesIO(), np.frombuffer(packet, np.int16), RATE, "ULAW", format="RAW")
            chunk, payload = next(chunks), base64.b64encode(coded.getvalue()).decode()
            timestamp = round(1000 * TICK_S * (chunk - 1))
            await self._send(
                "media", {"track": "inbound", "chunk": str(chunk), "timestamp": str(timestamp), "payload": payload}
            )
            self._play()
        await self._send("stop", CALL)
        await self._line.close()
        await listening

    def _play(self) -> None:
        if codes := bytes(self._buffer.popleft() for _ in range(min(self._caller.packet, len(self._buffer)))):
            form = {"samplerate": RATE, "channels": 1, "subtype": "ULAW", "format": "RAW"}
            self._caller.play(soundfile.read(io.BytesIO(codes), dtype="int16", **form)[0].tobytes())

    async def _send(self, event: str, body: dict[str, Any]) -> None:
        message = {"event": event, "sequenceNumber": str(next(self._numbers)), "streamSid": STREAM_SID, event: body}
        await self._line.send(json.dumps(message))

    async def _listen(self) -> None:
        async for text in self._line:
            assert isinstance(text, str), "Twilio takes only text messages."
            message = json.loads(text)
            assert message["streamSid"] == STREAM_SID and message["event"] in ("media", "mark", "clear"), message
            if message["event"] == "media":
                self._buffer += base64.b64decode(message["media"]["payload"], validate=True)
            elif message["event"] == "clear":
                self._buffer.clear()
                self.cleared_s.append(self._caller.now * TICK_S)
