"""Calls with a voice agent. `caller` is the far end; `pipecat` and `livekit` are real bots that talk to it."""
