"""What the network is asked for: the right magnitudes, a voice that sounds right, and two probabilities."""

import torch
from torch import Tensor
from torch.nn import functional

from aec import load_config
from aec.dsp.suppressor.frames import BANDS, LOW_BANDS
from aec.dsp.suppressor.gains import ECHO_EXPONENT, NOISE_EXPONENT
from aec.dsp.suppressor.network import BACKGROUND, COMPRESSION, ECHO, GAIN_OVERSHOOT_RATIO, GAIN_ROWS, NOISE, VOICE
from training.loudness import disturbance

Batch = dict[str, Tensor]  # The fields of `examples.FRAME`, each [frame, call, ...].

INAUDIBLE = 2e-4  # A mean squared error under this hardly matters.
LEAK_WEIGHT = 1.5  # Leaked echo against lost voice.
BARE_LEAK_WEIGHT = 5.0  # Where no voice covers it, the far end hears every leak.
TREBLE_LEAK_WEIGHT = 5.0  # Times those. A voice needs little of its treble, but a leak there stands alone.
NOISE_WEIGHT = 1.3  # Leaked noise against lost voice.
UNMASKED = 4.0  # Echo can be heard in a steady noise that is this many times its power.
REFILLED = 0.15  # What it costs to lose steady noise, which comfort noise replaces.
ALONE = 0.2  # A band holds the background alone while voice and echo are under this share of it.
NOISE_LIMIT = 10 ** (-load_config("denoise").noise.reduction_db / 10)  # The share of the noise's power that is left.
SPEAKING = 0.3  # A chunk holds speech if the voice's compressed magnitude reaches this.
WEIGHTS = (1.0, 0.7, 0.25, 0.045, 0.03, 0.12, 0.3, 0.025)  # Of the terms that `losses` returns.


def losses(outputs: Tensor, against_noise: Tensor, batch: Batch, tables: Tensor) -> Tensor:
    """The terms of the loss. `outputs` and `against_noise` are from `Model`, and `tables` from `band_tables`.

    The first three are for the magnitudes: by the gains against echo, and by those against noise, with the denoiser and
    without. The next two are for the probabilities of a voice and of the background. The last three are `_as_heard`.
    """
    residual, wanted, voice, echo = (batch[name].float() for name in ("residual", "wanted", "voice", "echo"))
    voiced, possible = batch["voiced"].float(), batch["call_features"][..., :1, None] > 0
    wanted_power, voice_power, echo_power = (part ** (2 / COMPRESSION) for part in (wanted, voice, echo))
    floor = batch["floor"].float()[:, :, None] ** (2 / COMPRESSION) + 1e-20
    # Steady noise goes with the echo that it would not hide. Whatever stands above it is kept.
    kept = torch.maximum(wanted_power - 3 * floor, voice_power)
    share = (kept + floor * (floor / (floor + UNMASKED * echo_power)) ** 2) / (kept + floor)
    target = torch.minimum(wanted, residual) * share ** (COMPRESSION / 2)
    bare = (kept.amax(-1, keepdim=True) < 1e-4) | (voice.amax(-1, keepdim=True) < 0.1)
    leak_weight, loss_weight = (
        torch.where(bare, BARE_LEAK_WEIGHT, LEAK_WEIGHT),
        (kept + REFILLED * floor) / (kept + floor),
    )
    leak_weight = leak_weight * torch.where(
        torch.arange(BANDS, device=outputs.device) < LOW_BANDS, 1.0, TREBLE_LEAK_WEIGHT
    )
    rise = (torch.log10((residual[:, :, 1] + 1e-3) / (residual[:, :, 0] + 1e-3)) / COMPRESSION).clamp(-1, 1)
    echo_gains, noise_gains, first_noise_gains = (
        _gains(logits, rise)
        for logits in (outputs[:, :, ECHO : ECHO + GAIN_ROWS], against_noise, outputs[:, :, NOISE : NOISE + GAIN_ROWS])
    )
    echo_error = (echo_gains * residual - target) * possible
    noise_errors = (gains * residual - torch.minimum(voice, residual) for gains in (noise_gains, first_noise_gains))
    background = (voice_power + echo_power < ALONE * (wanted_power - voice_power)).all(2).float()
    return torch.stack(
        [
            _size(echo_error, leak_weight, loss_weight),
            *(_size(error, NOISE_WEIGHT, 1.0) for error in noise_errors),
            functional.binary_cross_entropy_with_logits(outputs[:, :, VOICE].mean(-1), voiced),
            (
                functional.binary_cross_entropy_with_logits(outputs[:, :, BACKGROUND], background, reduction="none")
                * (residual[:, :, 0] > 0.01)
            ).mean(),
            *_as_heard(
                torch.where(possible, echo_gains, 1), noise_gains, residual, wanted_power * share, voice, tables
            ),
        ]
    )


def _as_heard(
    echo_gains: Tensor, noise_gains: Tensor, residual: Tensor, target_power: Tensor, voice: Tensor, tables: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """With the gains as the engine deepens them: the disturbance after `default` and `denoise`, and the voice lost.

    A model of hearing hardly minds a voice that is turned down as a whole. The last term does.
    """
    speaking = voice[..., :LOW_BANDS].amax((0, 2, 3)) > SPEAKING
    against_echo, against_noise = (
        gains[..., :LOW_BANDS].clamp(min=0.02) ** (2 * exponent / COMPRESSION)
        for gains, exponent in ((echo_gains, ECHO_EXPONENT), (noise_gains, NOISE_EXPONENT))
    )
    residual_power, voice_power = (part[..., :LOW_BANDS] ** (2 / COMPRESSION) for part in (residual, voice))
    default = residual_power * against_echo
    denoised = residual_power * torch.minimum(against_noise, against_echo) + NOISE_LIMIT * default
    after_default, after_denoise = (
        (disturbance(wanted.mean(2), heard.mean(2), tables) * speaking).mean()
        for wanted, heard in ((target_power[..., :LOW_BANDS], default), (voice_power, denoised))
    )
    present = torch.minimum(voice_power, residual_power)
    lost = (present - default).relu() + (present - denoised).relu()
    return after_default, after_denoise, (lost.mean((0, 2, 3)) / (present.mean((0, 2, 3)) + 0.02)).mean()


def _gains(outputs: Tensor, rise: Tensor) -> Tensor:
    """For both hops. The second knows only how the residual has risen since the first."""
    first, offset, slope = outputs.unbind(2)
    return (GAIN_OVERSHOOT_RATIO * torch.sigmoid(torch.stack([first, first + offset + slope * rise], 2))).clamp(max=1)


def _size(error: Tensor, leak_weight: Tensor | float, loss_weight: Tensor | float) -> Tensor:
    """The root keeps a few hopeless calls from drowning the rest."""
    each_call = (torch.where(error > 0, leak_weight, loss_weight) * error * error).mean((0, 2, 3))
    return (each_call + INAUDIBLE).sqrt().mean()
