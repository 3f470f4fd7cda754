"""A LiveKit room with no server, in real time. Its tracks and streams are LiveKit's own, its signalling is not."""

import asyncio
from types import SimpleNamespace
from typing import Any
from unittest import mock

from livekit import rtc
from livekit.agents.voice.room_io._pre_connect_audio import PRE_CONNECT_AUDIO_BUFFER_STREAM
from livekit.rtc._proto.track_pb2 import AudioTrackFeature

from simulation.agents.caller import TICK_S, Caller
from simulation.agents.livekit import audio_frame


class LocalRoom(rtc.Room):
    """The caller is already in it, and hears the first track that the agent publishes."""

    def __init__(self, caller: Caller, buffers: bool = False) -> None:
        """If its client `buffers`, the agent expects `send_buffer`."""
        super().__init__()
        self._caller, self._microphone = caller, rtc.AudioSource(caller.network.rate, 1)
        self._published: asyncio.Future[rtc.Track] = asyncio.Future()
        track = rtc.LocalAudioTrack.create_audio_track("microphone", self._microphone)
        source, kind = rtc.TrackSource.SOURCE_MICROPHONE, rtc.ParticipantKind.PARTICIPANT_KIND_STANDARD
        features, self._track_sid = [AudioTrackFeature.TF_PRECONNECT_BUFFER] * buffers, track.sid
        publication = SimpleNamespace(sid=track.sid, track=track, source=source, audio_features=features)
        self._remote_participants["caller"] = _participant(
            rtc.RemoteParticipant, "caller", kind=kind, disconnect_reason=rtc.DisconnectReason.CLIENT_INITIATED
        )
        self._remote_participants["caller"].track_publications[track.sid] = publication  # type: ignore[index]
        self._local_participant = _participant(rtc.LocalParticipant, "agent", publish_track=self._publish)

    def isconnected(self) -> bool:
        return True

    def send_buffer(self, pcm: bytes, rate: int) -> None:
        """Send what the caller said while connecting."""
        reader = mock.MagicMock()
        reader.info.attributes = {"trackId": self._track_sid, "sampleRate": str(rate), "channels": "1"}
        reader.info.mime_type, reader.__aiter__.return_value = "", [pcm]
        self._byte_stream_handlers[PRE_CONNECT_AUDIO_BUFFER_STREAM](reader, "caller")

    async def talk(self) -> None:
        """Until the caller has hung up, and the agent has noticed."""
        loudspeaker = rtc.AudioStream(await self._published, sample_rate=self._caller.network.rate)
        async with asyncio.TaskGroup() as tasks:
            playing = tasks.create_task(self._play(loudspeaker))
            async for packet in self._caller.packets():
                await self._microphone.capture_frame(audio_frame(packet, self._caller.network.rate))
            playing.cancel()
        self.emit("participant_disconnected", self._remote_participants["caller"])
        while self._events["track_subscribed"]:  # The agent's input listens until it is closed.
            await asyncio.sleep(TICK_S)
        await loudspeaker.aclose()
        await self._microphone.aclose()

    async def _play(self, loudspeaker: rtc.AudioStream) -> None:
        async for event in loudspeaker:
            self._caller.play(event.frame.data.tobytes())

    async def _publish(self, track: rtc.Track, _: object) -> Any:
        if not self._published.done():
            self._published.set_result(track)
        publication = mock.AsyncMock(sid=track.sid, kind=track.kind)
        publication.name = track.name
        self.local_participant.track_publications[track.sid] = publication  # type: ignore[index]
        return publication


def _participant(kind_of: type, identity: str, **members: object) -> Any:
    return mock.MagicMock(kind_of, identity=identity, sid=identity, attributes={}, track_publications={}, **members)
