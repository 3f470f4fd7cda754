"""A telephone agent on Twilio's media stream, which stops talking when you talk over it.

    python twilio_agent.py REPLY.wav [PORT]

It needs `pip install websockets`, and listens at ws://127.0.0.1:8765. Put it behind a wss:// address that checks
Twilio's signature, and answer the call with <Connect><Stream url="wss://..."/></Connect>. The reply file stands in for
speech synthesis.
"""

import asyncio
import base64
import io
import json
import sys

import soundfile
import soxr
from websockets.asyncio.server import ServerConnection, serve

import aec

RATE = 8000  # Twilio's sound is always μ-law at this rate, both ways.
VOICE_PROBABILITY, VOICE_S = 0.5, 0.2  # A voice that is this likely for this long is someone talking.


def as_mulaw(path: str) -> bytes:
    sound, rate = soundfile.read(path, dtype="int16", always_2d=True)
    soundfile.write(coded := io.BytesIO(), soxr.resample(sound[:, 0], rate, RATE), RATE, "ULAW", format="RAW")
    return coded.getvalue()


async def answer(line: ServerConnection, reply: bytes) -> None:
    agent, talking_s = aec.AgentCanceller(RATE, encoding="mulaw"), 0.0
    async for text in line:
        message = json.loads(text)
        stream = {"streamSid": message.get("streamSid")}
        if message["event"] == "start":
            agent.queue(reply)
            media = {"payload": base64.b64encode(reply).decode()}
            await line.send(json.dumps({"event": "media", "media": media} | stream))
        elif message["event"] == "media":
            heard = agent.process(base64.b64decode(message["media"]["payload"]))  # Speech recognition would take this.
            is_voice = (agent.voice_probability or 0.0) > VOICE_PROBABILITY
            talking_s = talking_s + len(heard) / RATE if is_voice else 0.0
            if talking_s >= VOICE_S and agent.queued_seconds:
                await line.send(json.dumps({"event": "clear"} | stream))
                print(f"Interrupted with {agent.interrupt():.1f} s unsaid.")


async def main(reply_path: str, port: str = "8765") -> None:
    reply = as_mulaw(reply_path)
    async with serve(lambda line: answer(line, reply), "127.0.0.1", int(port)) as server:
        await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
