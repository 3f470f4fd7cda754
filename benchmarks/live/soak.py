"""Soaks `aec live` on a private sound server, and watches for the machine's stalls. It needs real-time rights.

    python -m benchmarks.live [--minutes 20] [--server pipewire] [--jitter [MS]] [flags of aec live]

The far end never stops. A voice measures the delay every 15 s. Once a minute a stall is made, by stopping
`aec live` for 30 to 400 ms, and every other time the server with it.
"""

import argparse
import gc
import itertools
import os
import signal
import subprocess
import sys
import time
from dataclasses import dataclass

import numpy as np
from scipy.signal import correlate

from benchmarks.live.jitter import LEAST_STALL_S, UNNOTICED_S
from simulation.live_room import Room, TimedListener, play
from simulation.signals import Array
from simulation.sound_server import RATE, Process, SoundServer, wait_until
from simulation.sources import far_speech, near_speech

ROUND_S = 15.0
VOICE_S, PROBE_S = 1.5, 2.5  # The probe allows for the room's delay and ringing.
STALLS_S = (0.03, 0.06, 0.1, 0.2, 0.4)
AFTERMATH_S = 1.0  # What happens within this of a stall's end belongs to the stall.
LATE_S = 0.03  # A pause this long in what an app receives is a dropout, and so is a millisecond of zeros.
FRAME = RATE // 10
ECHO_DBFS, GONE_DB = -45, 20  # A frame of echo that is this loud must come out this much weaker.

Heard = tuple[Array, Array]  # Samples, and when each arrived.


@dataclass
class Soak:
    mic: Heard
    out: Heard
    reports: Array  # Rows of time, dropouts, load and megabytes.
    stalls: Array  # Rows of start and end: the machine's own,
    made_stalls: Array  # and ours.
    probes_s: list[float]


def run(kind: str, minutes: float, flags: list[str], jitter_s: float = 0) -> Soak:
    gc.disable()  # The room is a thread of this process.
    with SoundServer(kind) as server:
        room, voice, begun_s = Room(server), near_speech(VOICE_S, RATE), time.monotonic()
        with (server.home / "stalls").open("a") as stall_log, (server.home / "reports").open("w") as report_log:
            for core in os.sched_getaffinity(0):
                watcher = [sys.executable, "-m", "simulation.stalls", str(core), str(LEAST_STALL_S)]
                server.spawn(watcher, stdout=stall_log)
                if jitter_s:
                    server.spawn([sys.executable, "-m", "benchmarks.live.jitter", *map(str, (core, begun_s, jitter_s))])
            command = [sys.executable, "-m", "benchmarks.live.reporter", "live", *flags]
            live = server.spawn(command, stdin=subprocess.DEVNULL, stdout=report_log, stderr=subprocess.DEVNULL)
        wait_until((server.home / "reports").read_text, "aec live")
        listeners = TimedListener(server, "mic"), TimedListener(server, "aec_mic")
        play(server, np.resize(far_speech(97, RATE).astype(np.float32), round((60 * minutes + 60) * RATE)), "speaker")
        time.sleep(5)  # The room is learned.
        probes_s, made = [], []
        plans = zip(itertools.cycle(STALLS_S), itertools.cycle(([live], [live, *server.daemons])))
        for number in range(round(60 * minutes / ROUND_S)):
            probes_s.append(time.monotonic())
            room.say(voice)
            time.sleep(ROUND_S / 2)
            if number % 4 == 1:
                made.append(_stall(*next(plans)))
            time.sleep(probes_s[-1] + ROUND_S - time.monotonic())
        assert live.poll() is None, "aec live has ended"
        for listener in listeners:
            listener.process.terminate()
        reports, stalls = (_rows((server.home / name).read_text(), n) for name, n in (("reports", 4), ("stalls", 2)))
        return Soak(listeners[0].heard(), listeners[1].heard(), reports, stalls, np.reshape(made, (-1, 2)), probes_s)


def _stall(seconds: float, processes: list[Process]) -> tuple[float, float]:
    start_s = time.monotonic()
    for number, wait_s in ((signal.SIGSTOP, seconds), (signal.SIGCONT, 0)):
        for process in processes:
            process.send_signal(number)
        time.sleep(wait_s)
    return start_s, time.monotonic()


def _rows(text: str, columns: int) -> Array:
    return np.array(text[: text.rfind("\n") + 1].split(), float).reshape(-1, columns)


def delay_ms(mic: Heard, out: Heard, start_s: float, seconds: float = PROBE_S) -> float:
    """From a voice reaching an app on the real microphone to its reaching one on the other source."""
    parts, origins = [], []
    for samples, times in (mic, out):
        span = slice(*np.searchsorted(times, (start_s, start_s + seconds)))
        parts.append(samples[span])
        # When the first sample would have come, had no piece been late.
        origins.append(np.min(times[span] - np.arange(parts[-1].size) / RATE))
    lag = int(correlate(parts[1], parts[0]).argmax()) - (parts[0].size - 1)
    return 1000 * (lag / RATE + origins[1] - origins[0])


def dropouts_s(soak: Soak) -> Array:
    """When `aec live` counted one, or the app met one."""
    counted = soak.reports[1:, 0][np.diff(soak.reports[:, 1]) > 0]
    return _each_once(np.concatenate([counted, _breaks_s(soak.out)]), soak.probes_s[0])


def _each_once(times_s: Array, start_s: float) -> Array:
    found = np.sort(times_s[times_s > start_s])
    return found[np.diff(found, prepend=0) > 0.15]


def _breaks_s(heard: Heard) -> Array:
    (samples, times), size = heard, RATE // 1000
    silent = ~samples[: samples.size // size * size].reshape(-1, size).any(axis=1)
    return np.concatenate([times[::size][: silent.size][silent], times[1:][np.diff(times) > LATE_S]])


def echo_frames_s(soak: Soak) -> tuple[Array, Array]:
    """When the frames of echo alone ended, and whether each got through."""
    (mic_power, mic_s), (out_power, out_s) = (
        (np.square(x[: x.size // FRAME * FRAME]).reshape(-1, FRAME).mean(axis=1), times[FRAME - 1 :: FRAME])
        for x, times in (soak.mic, soak.out)
    )
    nearest = np.clip(np.searchsorted(mic_s, out_s), 1, mic_s.size - 1)
    echo = np.maximum(mic_power[nearest], mic_power[nearest - 1])
    is_voice = _since(out_s, np.column_stack([soak.probes_s] * 2)) < PROBE_S
    counts = (echo > 10 ** (ECHO_DBFS / 10)) & ~is_voice & (out_s > soak.probes_s[0])
    return out_s[counts], (out_power > echo * 10 ** (-GONE_DB / 10))[counts]


def _since(times_s: Array, spans: Array) -> Array:
    """How long after the end of the last span that had begun."""
    spans = np.vstack([[-np.inf, -np.inf], spans[np.argsort(spans[:, 0])]])
    return times_s - np.maximum.accumulate(spans[:, 1])[np.searchsorted(spans[:, 0], times_s) - 1]


def figures(soak: Soak) -> dict[str, str]:
    stalls, start_s = np.vstack([soak.stalls, soak.made_stalls]), soak.probes_s[0]
    own = soak.stalls[soak.stalls[:, 0] > start_s]
    delays = [delay_ms(soak.mic, soak.out, probe_s) for probe_s in soak.probes_s]
    dropouts, (frames_s, leaks) = _since(dropouts_s(soak), stalls), echo_frames_s(soak)
    breaks_s = _breaks_s(soak.mic)
    is_shared = [np.any(abs(breaks_s - at_s) < 0.2) for at_s in dropouts_s(soak)[dropouts >= AFTERMATH_S]]
    is_near, plain = _since(frames_s, stalls) < AFTERMATH_S, _since(_each_once(breaks_s, start_s), stalls)
    reports = soak.reports[soak.reports[:, 0] > start_s]
    memory = reports[[min(600, len(reports) // 2), -1], 3]
    return {
        "The machine's stalls": f"{len(own)}, the longest {1000 * np.diff(own).max(initial=0):.0f} ms",
        "Stalls that were made": str(len(soak.made_stalls)),
        "Share of the time that is in or after a stall": f"{np.mean(_since(reports[:, 0], stalls) < AFTERMATH_S):.1%}",
        "Dropouts in or after a stall": str(np.sum(dropouts < AFTERMATH_S)),
        "Dropouts at other times": str(np.sum(dropouts >= AFTERMATH_S)),
        "Those that the plain microphone had too": str(sum(is_shared)),
        "All of the plain microphone's, at other times": str(np.sum(plain >= AFTERMATH_S)),
        "All of the plain microphone's, in or after a stall": str(np.sum(plain < AFTERMATH_S)),
        "Frames of echo let through, in or after a stall": f"{np.sum(leaks & is_near)} of {np.sum(is_near)}",
        "The same at other times": f"{np.sum(leaks & ~is_near)} of {np.sum(~is_near)}",
        "From the microphone to aec_mic": f"median {np.median(delays):.1f} ms, most {max(delays):.1f} ms",
        "Memory after a minute, at the end, at most": f"{memory[0]:.1f}, {memory[1]:.1f}, {reports[:, 3].max():.1f} MB",
        "The callbacks' share of a core": f"{np.mean(reports[:, 2]):.1%}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--server", choices=["pulseaudio", "pipewire"], default="pulseaudio")
    stutter = "make the machine stutter for up to this long; by default, too briefly to count as a stall"
    parser.add_argument(
        "--jitter", type=float, nargs="?", const=1000 * UNNOTICED_S, default=0, metavar="MS", help=stutter
    )
    arguments, flags = parser.parse_known_args()
    for name, value in figures(run(arguments.server, arguments.minutes, flags, arguments.jitter / 1000)).items():
        print(f"{name:53}{value}")
