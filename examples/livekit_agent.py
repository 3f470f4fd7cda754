"""A LiveKit agent that stops talking when you talk over it: REPLY=reply.wav python livekit_agent.py dev

`dev` needs a LiveKit server. `console` uses this machine's microphone and loudspeaker, but runs
WebRTC's canceller first. The reply file stands in for speech synthesis. The lines marked `# echo`
are all that echo cancellation adds.
"""

import os
from collections.abc import AsyncIterator

import soundfile
from livekit import rtc
from livekit.agents import Agent, AgentServer, AgentSession, JobContext, UserStateChangedEvent, cli, room_io

from aec.integrations.livekit import AecProcessor  # echo

server = AgentServer()


async def reply() -> AsyncIterator[rtc.AudioFrame]:
    with soundfile.SoundFile(os.environ["REPLY"]) as file:
        for block in file.blocks(file.samplerate // 10, dtype="int16", always_2d=True):
            yield rtc.AudioFrame(block[:, 0].tobytes(), file.samplerate, 1, len(block))


@server.rtc_session()
async def talk(job: JobContext) -> None:
    # Recognition, a language model and synthesis would go here. With no warm-up, the caller can always cut in.
    session: AgentSession[None] = AgentSession(turn_handling={"turn_detection": "vad"}, aec_warmup_duration=None)
    adapter = AecProcessor()  # echo
    adapter.attach(session)  # echo
    microphone = room_io.AudioInputOptions(noise_cancellation=adapter)  # echo

    @session.on("user_state_changed")
    def listen(event: UserStateChangedEvent) -> None:
        if event.new_state == "speaking":
            print("The caller is talking.")

    await session.start(Agent(instructions=""), room=job.room, room_options=room_io.RoomOptions(audio_input=microphone))
    session.say("The reply.", audio=reply())


if __name__ == "__main__":
    cli.run_app(server)
