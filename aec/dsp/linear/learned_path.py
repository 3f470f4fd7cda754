"""The filter's echo path as a whole: reading it, replacing it, and saying how sure of it to be."""

from aec.dsp.common.vectors import TINY, copy, dot, fill
from aec.dsp.linear import echo_gain, late_prior, late_tail, mixer, presence
from aec.dsp.linear.echo_filter import LEAST_ENERGY_SHARE, MOST_LATE_UNCERTAINTY_SHARE, EchoFilter
from aec.dsp.linear.step_control import expect_change
from aec.native import Samples, kernel

FIRST_UNCERTAINTY_RATIO = 2.0  # The main filter's first misalignment P is this times the coupling.
LATE_UNCERTAINTY_RATIO = 3.0  # Late taps hold little of a path, but most of what is wrong with it.


@kernel
def read_path(f: EchoFilter, taps: Samples) -> None:
    """Fill `taps`, which is [channel, tap] with tap 0 first."""
    fir, width = f.main.fir, taps.size // f.channels
    fill(taps, 0.0)
    for channel in range(f.channels):
        row, early = taps[channel * width :][:width], min(fir.length, width)
        for tap in range(early):
            row[tap] = fir.taps[(channel + 1) * fir.width - 1 - tap]
        late_tail.read_taps(f.tail, channel, row[early:])


@kernel
def write_path(f: EchoFilter, taps: Samples, shift: int, gain: float, uncertainty: float) -> None:
    """Replace the path with `gain` times `taps`, moved `shift` taps later. Call `seek` afterwards.

    `taps` is laid out as for `read_path`. Step control expects it to be wrong by the share `uncertainty`.
    """
    fir, width, whole = f.main.fir, taps.size // f.channels, gain * gain * dot(taps, taps) + TINY
    leak, usual_yy, old_energy = f.mix.leak, f.mix.usual_yy, f.path_energy
    forget_path(f, whole)
    for channel in range(f.channels):
        row = taps[channel * width :][:width]
        for tap in range(max(shift, 0), min(fir.length, width + shift)):
            fir.taps[(channel + 1) * fir.width - 1 - tap] = gain * row[tap - shift]
    f.path_energy = max(dot(fir.taps, fir.taps), LEAST_ENERGY_SHARE * whole)
    f.mix.leak, f.mix.usual_yy = leak, usual_yy * f.path_energy / max(old_energy, f.path_energy)
    for channel in range(f.channels):
        late_tail.write_taps(f.tail, channel, taps[channel * width :][:width], fir.length - shift, gain, f.path_energy)
    copy(fir.taps, f.shrink_rule.anchor)
    fill(f.control.misalignment, uncertainty * f.path_energy)
    fill(f.tail.misalignment, 0.0)
    late_prior.expect_change(
        f.tail, min(LATE_UNCERTAINTY_RATIO * uncertainty * whole / late_prior.expected_share(f.tail), f.path_energy)
    )
    late_prior.expect_unwritten(f.tail, f.path_energy)


@kernel
def peak_tap(f: EchoFilter) -> int:
    """The index of the largest early tap."""
    taps, peak = f.main.fir.taps, 0
    for index in range(taps.size):
        if abs(taps[index]) > abs(taps[peak]):
            peak = index
    return f.main.fir.width - 1 - peak % f.main.fir.width


@kernel
def forget_path(f: EchoFilter, coupling: float) -> None:
    """Start learning afresh, expecting an echo path whose energy is about `coupling`."""
    for fir in (f.main.fir, f.shadow.filter.fir, f.shadow.frozen):
        fill(fir.taps, 0.0)
    fill(f.shrink_rule.anchor, 0.0)
    late_tail.forget(f.tail)
    presence.assume(f.presence, False)
    echo_gain.forget(f.echo_gain)
    f.avoidable = 0.0
    expect_coupling(f, coupling)
    f.mix.leak, f.mix.usual_yy = mixer.FIRST_LEAK_SHARE, 0.0
    mixer.forget(f.mix)


@kernel
def expect_coupling(f: EchoFilter, coupling: float) -> None:
    """Keep the taps, but raise their misalignment to what it is at the start, for an echo of this coupling."""
    f.coupling = f.path_energy = coupling
    fill(f.control.misalignment, FIRST_UNCERTAINTY_RATIO * coupling)
    fill(f.shadow.control.misalignment, coupling)
    fill(f.tail.misalignment, 0.0)
    late_prior.expect_change(f.tail, coupling)


@kernel
def expect_echo(f: EchoFilter, tap: int, energy: float) -> None:
    """Keep the taps, but be ready to learn an echo of this energy that begins at `tap`."""
    if tap < f.main.fir.length:
        expect_change(f.control, energy)
    late_prior.expect_echo(f.tail, (tap - f.main.fir.length) // f.block, energy, f.path_energy + TINY)


@kernel
def expect_late_error(f: EchoFilter, share: float) -> None:
    """Keep the late taps, but expect them to be wrong by this share of the path."""
    late_prior.expect_change(
        f.tail, min(share / late_prior.expected_share(f.tail), MOST_LATE_UNCERTAINTY_SHARE) * f.path_energy
    )
