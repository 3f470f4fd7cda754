"""What the network is asked for: squared errors on compressed magnitudes, and two probabilities."""

import torch
from torch import Tensor
from torch.nn import functional

from aec.dsp.suppressor.frames import BANDS, LOW_BANDS
from aec.dsp.suppressor.network import BACKGROUND, COMPRESSION, ECHO, GAIN_OVERSHOOT_RATIO, GAIN_ROWS, NOISE, VOICE

Batch = dict[str, Tensor]  # The fields of `examples.FRAME`, each [frame, call, ...].

INAUDIBLE = 2e-4  # A mean squared error under this hardly matters.
LEAK_WEIGHT = 1.5  # Leaked echo against lost voice.
BARE_LEAK_WEIGHT = 5.0  # Where no voice covers it, the far end hears every leak.
TREBLE_LEAK_WEIGHT = 3.0  # Times those. A voice needs little of its treble, but a leak there stands alone.
NOISE_WEIGHT = 1.3  # Leaked noise against lost voice.
UNMASKED = 4.0  # Echo can be heard in a steady noise that is this many times its power.
REFILLED = 0.15  # What it costs to lose steady noise, which comfort noise replaces.
ALONE = 0.2  # A band holds the background alone while voice and echo are under this share of it.
WEIGHTS = (1.0, 0.7, 0.25, 0.02, 0.015)  # Of the terms that `losses` returns.


def losses(outputs: Tensor, against_noise: Tensor, batch: Batch) -> Tensor:
    """For the gains against echo; those against noise, with the denoiser and without; the voice; and the background.

    `outputs` and `against_noise` are as `Model` gives them.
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
    echo_error = (_gains(outputs[:, :, ECHO : ECHO + GAIN_ROWS], rise) * residual - target) * possible
    noise_errors = (
        _gains(logits, rise) * residual - torch.minimum(voice, residual)
        for logits in (against_noise, outputs[:, :, NOISE : NOISE + GAIN_ROWS])
    )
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
        ]
    )


def _gains(outputs: Tensor, rise: Tensor) -> Tensor:
    """For both hops. The second knows only how the residual has risen since the first."""
    first, offset, slope = outputs.unbind(2)
    return (GAIN_OVERSHOOT_RATIO * torch.sigmoid(torch.stack([first, first + offset + slope * rise], 2))).clamp(max=1)


def _size(error: Tensor, leak_weight: Tensor | float, loss_weight: Tensor | float) -> Tensor:
    """The root keeps a few hopeless calls from drowning the rest."""
    each_call = (torch.where(error > 0, leak_weight, loss_weight) * error * error).mean((0, 2, 3))
    return (each_call + INAUDIBLE).sqrt().mean()
