"""Simulated calls, one for each way in which echo cancellers are known to fail their users.

A call lasts 24 s. The far end talks throughout, any event falls at 10 s, and the near end
talks for 7 s, usually the last. Each gives the ERLE in the scene's window and the PESQ of that voice.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soxr
from scipy import signal

from benchmarks import measures, recordings, systems

CALL_S, EVENT_S, VOICE_S = 24, 10, 7
AFTER_EVENT = (EVENT_S, EVENT_S + 3)
LEVEL = 0.05
NOISE_BELOW_DB = 55


@dataclass(frozen=True)
class Scene:
    window_s: tuple[float, float] | None = (8, 16)
    voice_from_s: int = CALL_S - VOICE_S
    rate: int = 16000
    delay_ms: float = 80
    delay_jump_ms: float = 0
    drift_ppm: float = 0
    t60_s: float = 0.3
    room_changes: bool = False
    far_end_pauses: bool = False
    music: bool = False
    stereo: bool = False
    overdrive: bool = False
    device_gate: bool = False  # The device's own processing ducks weak echo and lets loud echo through.
    echo_db: float = 0  # Against the near-end voice.
    mic_db: float = 0

    @property
    def talk(self) -> slice:
        return slice(self.voice_from_s * self.rate, (self.voice_from_s + VOICE_S) * self.rate)


SCENES = {
    "steady": Scene(),
    "cold-start": Scene(window_s=(0, 2), delay_ms=150),
    "delay-0": Scene(delay_ms=0),
    "delay-600": Scene(delay_ms=600),
    "delay-950": Scene(delay_ms=950),
    "jump+2.5ms": Scene(AFTER_EVENT, delay_jump_ms=2.5),
    "jump-40ms": Scene(AFTER_EVENT, delay_jump_ms=-40),
    "drift+150ppm": Scene(drift_ppm=150),
    "drift-150ppm": Scene(drift_ppm=-150),
    "room-change": Scene(AFTER_EVENT, room_changes=True),
    "after-pause": Scene((EVENT_S, EVENT_S + 1), far_end_pauses=True),
    "live-room": Scene(t60_s=0.7),
    "overdrive": Scene(overdrive=True),
    "device-gate": Scene(device_gate=True, delay_ms=140),
    "music": Scene(music=True),
    "stereo": Scene(stereo=True),
    "loud-echo": Scene(echo_db=15),
    "quiet-mic": Scene(mic_db=-30),
    "headphones": Scene(window_s=None, echo_db=-200),
    "48kHz": Scene(rate=48000),
    # Muting whenever surprised would score well above. These two make it cost the voice.
    "talk-at-start": Scene(window_s=None, voice_from_s=0),
    "talk-over-jump": Scene(window_s=None, voice_from_s=EVENT_S - 1, delay_jump_ms=20),
}


def score(system: str, root: Path | None, seeds: list[int]) -> dict[str, dict[str, float]]:
    """Return {measure: {scene: mean over the seeds}}."""
    runs = [_score_once(system, root, seed) for seed in seeds]
    return {
        measure: {name: float(np.mean([run[measure][name] for run in runs])) for name in scenes}
        for measure, scenes in runs[0].items()
    }


def _score_once(system: str, root: Path | None, seed: int) -> dict[str, dict[str, float]]:
    found: dict[str, dict[str, float]] = {"erle_db": {}, "pesq": {}}
    for index, (name, scene) in enumerate(SCENES.items()):
        mic, ref, voice = render(scene, root, seed * 100 + index)
        out = systems.run(system, mic, ref, scene.rate)
        if scene.window_s:
            window = slice(*(int(edge * scene.rate) for edge in scene.window_s))
            found["erle_db"][name] = measures.erle_db(mic[window], out[window])
        found["pesq"][name] = measures.voice_pesq(voice[scene.talk], out[scene.talk], scene.rate)
    return found


def render(scene: Scene, root: Path | None, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (microphone, loudspeaker reference, near-end voice alone)."""
    rng = np.random.default_rng(seed)
    length, event = CALL_S * scene.rate, EVENT_S * scene.rate

    def talker(side: str, seconds: int, first: int) -> np.ndarray:
        clip = recordings.speech(root, side, seconds, first)
        clip = soxr.resample(clip, recordings.RATE, scene.rate)
        return LEVEL * (clip + _upper_band(clip, rng, scene.rate) if scene.rate > recordings.RATE else clip)

    far = _music(rng, scene.rate) if scene.music else talker("far", CALL_S, seed)
    if scene.far_end_pauses:
        far[4 * scene.rate : event] = 0
    channels = [far]
    if scene.stereo:
        other = talker("far", CALL_S, seed + 3)
        channels = [0.9 * far + 0.3 * other, 0.3 * far + 0.9 * other]
    channels = [np.clip(channel, -1, 1) for channel in channels]
    echo = echo_of(channels, scene, rng)
    voice = np.zeros(length)
    voice[scene.talk] = talker("near", VOICE_S, seed)
    mic = echo + voice + rng.normal(0, LEVEL * 10 ** (-NOISE_BELOW_DB / 20), length)
    mic *= min(10 ** (scene.mic_db / 20), 0.99 / np.abs(mic).max())
    ref = np.stack(channels, axis=1) if scene.stereo else channels[0]
    return mic.astype(np.float32), ref.astype(np.float32), voice.astype(np.float32)


def echo_of(channels: list[np.ndarray], scene: Scene, rng: np.random.Generator) -> np.ndarray:
    """What the microphone hears of the loudspeakers, at the scene's level."""
    echo = sum(_echo(channel, scene, rng) for channel in channels)
    if scene.device_gate:
        power = signal.sosfilt(signal.butter(1, 8, fs=scene.rate, output="sos"), echo**2)
        echo *= np.clip(power / (3 * echo.var()), 0.02, 1)
    return echo * (LEVEL * 10 ** (scene.echo_db / 20) / echo[EVENT_S * scene.rate :].std())


def _echo(far: np.ndarray, scene: Scene, rng: np.random.Generator) -> np.ndarray:
    played = np.tanh(far / (2.5 * LEVEL)) if scene.overdrive else far
    if scene.drift_ppm:
        played = soxr.resample(played, scene.rate, scene.rate * (1 + scene.drift_ppm * 1e-6), "VHQ")

    def heard(room: np.ndarray, delay_ms: float) -> np.ndarray:
        delayed = np.concatenate([np.zeros(round(delay_ms * scene.rate / 1000)), room])
        return signal.fftconvolve(played, delayed)[: len(far)]

    room = _room(scene, rng)
    echo = heard(room, scene.delay_ms)
    if scene.room_changes or scene.delay_jump_ms:
        later = heard(_room(scene, rng) if scene.room_changes else room, scene.delay_ms + scene.delay_jump_ms)
        echo[EVENT_S * scene.rate :] = later[EVENT_S * scene.rate :]
    return echo


def _room(scene: Scene, rng: np.random.Generator) -> np.ndarray:
    """A small loudspeaker near the microphone: direct sound 6 dB above a decaying tail."""
    time = np.arange(int(scene.t60_s * scene.rate)) / scene.rate
    response = rng.normal(size=len(time)) * 10 ** (-3 * time / scene.t60_s)
    response *= 0.5 / np.linalg.norm(response)
    response[0] = 1
    return signal.sosfilt(
        signal.butter(2, (200, scene.rate * 7 / 16), "bandpass", fs=scene.rate, output="sos"), response
    )


def _upper_band(speech: np.ndarray, rng: np.random.Generator, rate: int) -> np.ndarray:
    """What the 16 kHz recordings lack: hiss from 8 to 16 kHz that follows the speech, 20 dB below it."""
    hiss = signal.sosfilt(
        signal.butter(6, (8000, 16000), "bandpass", fs=rate, output="sos"), rng.normal(size=len(speech))
    )
    hiss *= signal.sosfilt(signal.butter(1, 30, fs=rate, output="sos"), np.abs(speech))
    return 0.1 * hiss / hiss.std()


def _music(rng: np.random.Generator, rate: int) -> np.ndarray:
    """Sustained three-note chords, two a second: tonal and periodic, which misleads a delay search."""
    time = np.arange(rate // 2) / rate
    envelope = np.minimum(time / 0.01, 1) * np.minimum(time[::-1] / 0.01, 1) * np.exp(-2 * time)
    chords = []
    for _ in range(2 * CALL_S):
        notes = 220 * 2 ** ((rng.choice([0, 3, 5, 7, 10]) + np.array([0, 4, 7])) / 12)
        chords.append(envelope * sum(np.sin(2 * np.pi * k * f * time) / k for f in notes for k in range(1, 9)))
    music = np.concatenate(chords)
    return LEVEL * music / music.std()
