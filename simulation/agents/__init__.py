"""Calls with a voice agent. `caller` is the far end of the line; `pipecat` and `livekit` are real bots that talk to it."""
