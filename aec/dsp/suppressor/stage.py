"""Runs the suppressor a hop at a time. Unless it is to reduce noise, it touches nothing where no echo can be."""

import numpy as np

from aec.config.settings import Config
from aec.dsp.common.band_split import CONTROLS, TREBLE_BANDS
from aec.dsp.common.echo_status import EchoStatus
from aec.dsp.common.ring import Ring, since, write
from aec.dsp.common.vectors import copy, fill
from aec.dsp.suppressor.comb import Comb, comb_depth, combed, history
from aec.dsp.suppressor.comfort_noise import ComfortNoise, add_noise, follow_floor
from aec.dsp.suppressor.denoiser import Denoiser, correct_noise_gains
from aec.dsp.suppressor.distortion import Distortion, analyse_distortion
from aec.dsp.suppressor.features import Features, extract, follow_residual, skip_frame
from aec.dsp.suppressor.frames import (
    BINS,
    LOW_BANDS,
    SIZE,
    Frames,
    analyse,
    band_powers,
    spread,
    synthesize,
    synthesize_silence,
)
from aec.dsp.suppressor.gains import Gains, reduces_noise, set_gains, turn_down
from aec.dsp.suppressor.layers import Weights
from aec.dsp.suppressor.network import OVER_ECHO_MARGIN_LOGIT, Network, infer, voice_probability
from aec.dsp.suppressor.rest import Rest, may_rest
from aec.dsp.suppressor.stream_start import StreamStart, fade_in, follow_stream_start, only_hiss_so_far
from aec.dsp.suppressor.treble import Treble, estimate_echo
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, load, store
from aec.native.state import clone


class Suppressor(State):
    hop: int
    channels: int  # The reference's channels.
    adds_noise: bool
    voice_probability: float  # In the hop being played out.
    turn_probability: float  # The voice's probability as users get it, which is lower while there can be echo.
    frames: Frames
    treble: Treble
    distortion: Distortion
    features: Features
    network: Network
    denoiser: Denoiser
    gains: Gains
    comb: Comb
    comfort: ComfortNoise
    stream_start: StreamStart
    rest: Rest
    residual: Ring
    difference: Ring
    bin_changes: Samples  # Each gain less 1.
    output: Samples  # The hop being played out.
    controls: Samples  # The treble's controls at the end of that hop.
    last_controls: Samples  # The same at its start.

    def __init__(self, config: Config, rate: int, call_rate: int, channels: int, weights: Weights) -> None:
        self.frames, self.treble, self.distortion = Frames(rate), Treble(call_rate), Distortion()
        self.features, self.gains = Features(rate), Gains(config)
        self.network, self.denoiser = Network(weights), Denoiser(weights)
        self.comb, self.rest = Comb(), Rest()
        self.hop, self.channels, self.adds_noise = self.frames.hop, channels, config.suppressor.comfort_noise
        self.comfort, self.stream_start = ComfortNoise(self.frames, call_rate), StreamStart()
        self.residual, self.difference = Ring(history(rate), SIZE), Ring(SIZE)
        self.bin_changes, self.output = np.zeros(BINS, np.float32), np.zeros(self.hop, np.float32)
        self.controls = self.last_controls = np.repeat([1, 0], TREBLE_BANDS)


@kernel
def exchange(s: Suppressor, start: int, residual: Samples, difference: Samples, out: Samples) -> None:
    """Take `out.size` samples of the linear stage's signals, all of one hop, and give those of two hops ago."""
    write(s.residual, 0, start, residual, out.size)
    write(s.difference, 0, start, difference, out.size)
    copy(s.output[start % s.hop :][: out.size], out)


@kernel
def treble_control(s: Suppressor, row: int, start: int, out: Samples) -> None:
    """Give one of the CONTROLS for the same samples."""
    last, phase = s.last_controls[row], start % s.hop
    slope = (s.controls[row] - last) / np.float32(s.hop)
    for n in range(out.size):
        out[n] = last + slope * np.float32(phase + n)


@kernel
def finish_hop(s: Suppressor, now: int, mic: Ring, ref: Ring, echo: EchoStatus) -> None:
    """Make the output's next hop from the window that ends `now`. `ref` is the reference before any delay."""
    f, is_first_hop = s.features, now // s.hop % 2 == 0
    follow_stream_start(s.stream_start, echo, mic, ref, s.channels, now, s.hop)
    echo_possible = echo.possible and not only_hiss_so_far(s.stream_start)
    changes_sound, nyquist = echo.possible or reduces_noise(s.gains), 0.0
    if is_first_hop or changes_sound:
        nyquist = analyse(s.frames, s.residual, 1, now, f.residual.spectrum)
        band_powers(s.frames, f.residual.spectrum, f.residual.power)
        copy(s.treble.mic[:TREBLE_BANDS], f.residual.power[LOW_BANDS:])
    if is_first_hop:
        follow_residual(f, echo.muted)
        if may_rest(s.rest, changes_sound, f, s.comfort.mean, s.voice_probability):
            skip_frame(f)
        else:
            _analyse_others(s, now, mic, ref, echo)
            _run_networks(s, echo, echo_possible)
        follow_floor(s.comfort, f, s.network.head.output, echo.possible, s.voice_probability)
    set_gains(s.gains, s.frames, s.network.head.output, f.residual.power, is_first_hop, echo_possible)
    if echo.possible:
        turn_down(s.gains, min(fade_in(s.stream_start), echo.most_gain))
    copy(s.controls, s.last_controls)
    copy(s.gains.total[LOW_BANDS:], s.controls)
    fill(s.controls[TREBLE_BANDS:CONTROLS], 0.0)
    copy(since(s.residual, 0, now - 2 * s.hop)[: s.hop], s.output)
    if changes_sound:
        _add_change(s, now, nyquist, echo_possible)
    else:
        synthesize_silence(s.frames, s.output)


@kernel
def continue_from(old: Suppressor, new: Suppressor) -> None:
    """Take over everything but the settings."""
    settings = new.gains.echo_exponent, new.gains.noise_limit, new.adds_noise
    clone(old, new)
    new.gains.echo_exponent, new.gains.noise_limit, new.adds_noise = settings


@kernel
def _analyse_others(s: Suppressor, now: int, mic: Ring, ref: Ring, echo: EchoStatus) -> None:
    """Transform the signals other than the residual.

    A reference that can have no echo counts as silent, so that the network never takes a voice for its echo.
    """
    f, frames = s.features, s.frames
    analyse(frames, mic, 1, now, f.mic.spectrum)
    for k in range(0, SIZE, LANES):
        store(f.estimate.spectrum, k, load(f.mic.spectrum, k) - load(f.residual.spectrum, k))
    if not echo.possible:
        for signal in (f.difference, f.ref, f.early_ref, f.distortion):
            fill(signal.spectrum, 0.0)
        return
    analyse(frames, s.difference, 1, now, f.difference.spectrum)
    analyse(frames, ref, s.channels, now - echo.delay_samples, f.ref.spectrum)
    analyse(frames, ref, s.channels, now - echo.least_delay_samples, f.early_ref.spectrum)
    sounding = since(ref, 0, now - echo.delay_samples - s.hop - SIZE)  # The echo's peak is about a hop past the delay.
    analyse_distortion(s.distortion, frames, sounding, f.distortion.spectrum)
    estimate_echo(s.treble, echo.delay_samples // s.hop, echo.least_delay_samples // s.hop)


@kernel
def _run_networks(s: Suppressor, echo: EchoStatus, echo_possible: bool) -> None:
    f = s.features
    extract(f, s.frames, s.treble, echo)
    infer(s.network, f.values, f.call_values)
    if reduces_noise(s.gains):
        correct_noise_gains(s.denoiser, s.network, f.values, f.call_values)
    s.voice_probability = voice_probability(s.network, 0.0)
    s.turn_probability = voice_probability(s.network, OVER_ECHO_MARGIN_LOGIT if echo_possible else 0.0)


@kernel
def _add_change(s: Suppressor, now: int, nyquist: float, echo_possible: bool) -> None:
    """Add to the output's hop. Only the change is synthesized, so that gains of 1 give back the very same samples."""
    frames, f = s.frames, s.features
    source = change = f.residual.spectrum
    depth = comb_depth(s.voice_probability)
    if depth > 0:
        source = combed(s.comb, frames, s.residual, now, f.pitch.period, f.residual, s.gains.total, depth)
    spread(frames, s.gains.total, 1.0, s.bin_changes)
    for k in range(0, SIZE, LANES):
        sound = load(source, k)
        store(change, k, sound * load(s.bin_changes, k % BINS) + (sound - load(change, k)))
    if echo_possible and s.adds_noise:
        add_noise(s.comfort, frames, s.gains, s.voice_probability, change)
        copy(s.comfort.amplitudes[LOW_BANDS:], s.controls[TREBLE_BANDS:])
    synthesize(frames, change, nyquist * s.bin_changes[BINS - 1], s.output)
