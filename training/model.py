"""The suppressor's two networks in PyTorch. The engine's are network.py and denoiser.py in aec/dsp/suppressor."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from aec.dsp.suppressor import denoiser
from aec.dsp.suppressor import network as sizes
from aec.dsp.suppressor.features import CALL_FEATURES, FEATURES
from aec.dsp.suppressor.frames import BANDS
from aec.dsp.suppressor.layers import OUTPUTS_A_GROUP
from aec.dsp.suppressor.network import BAND_UNITS, DECISION, EMBEDDING, GAIN_ROWS, MESSAGE, NOISE, SUMMARY, WIDE_UNITS

MESSAGES = MESSAGE * BANDS
_STATES = [BANDS * BAND_UNITS] * 2 + [WIDE_UNITS] * 2  # The hidden and cell states of the band LSTM, then the wide's.
MEMORY = 2 * sum(_STATES)  # The numbers that both networks carry through a call.


class Network(nn.Module):
    """LSTMs, not GRUs, because PyTorch has fused CPU kernels for training them."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.call = nn.Linear(CALL_FEATURES, EMBEDDING, bias=False)
        self.embed = nn.Linear(inputs, EMBEDDING, bias=False)
        self.embed_bias = nn.Parameter(torch.zeros(BANDS, EMBEDDING))
        self.message = nn.Linear(EMBEDDING, MESSAGE)
        self.band = nn.LSTM(EMBEDDING + 3 * MESSAGE, BAND_UNITS)
        self.report = nn.Linear(BAND_UNITS, MESSAGE)
        self.summary = nn.Linear(MESSAGES + CALL_FEATURES, SUMMARY)
        self.wide = nn.LSTM(SUMMARY, WIDE_UNITS)
        self.context = nn.Linear(WIDE_UNITS, MESSAGES + DECISION)
        self.decide = nn.Linear(BAND_UNITS + 3 * MESSAGE, DECISION, bias=False)
        self.head = nn.Linear(DECISION, outputs)
        nn.init.uniform_(self.head.weight, -0.5, 0.5)  # Its inputs start small, and its outputs must reach 4.

    def forward(self, features: Tensor, call_features: Tensor, memory: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the outputs, the layer that they were decided from, and the new memory."""
        states = [state.contiguous() for state in memory.split(_STATES, 1)]
        embedded = self.embed(features).add_(self.embed_bias + self.call(call_features)[:, :, None]).relu_()
        messages = self.message(embedded)
        inputs = [embedded, *_from_neighbours(messages), messages.mean(2, keepdim=True).expand_as(messages)]
        state, band_memory = self.band(
            torch.cat(inputs, 3).flatten(1, 2), tuple(state.view(1, -1, BAND_UNITS) for state in states[:2])
        )
        state = state.unflatten(1, (-1, BANDS))
        reports = self.report(state)
        summary = self.summary(torch.cat([reports.mT.flatten(2), call_features], 2)).relu_()
        wide, wide_memory = self.wide(summary, tuple(state[None] for state in states[2:]))
        context, offsets = self.context(wide).split([MESSAGES, DECISION], 2)
        inputs = [state, *_from_neighbours(reports), context.unflatten(2, (MESSAGE, BANDS)).mT]
        decision = self.decide(torch.cat(inputs, 3)).add_(offsets[:, :, None]).relu_()
        memory = torch.cat([state.detach().reshape(len(memory), -1) for state in (*band_memory, *wide_memory)], 1)
        return self.head(decision).mT.contiguous(), decision, memory

    def export(self) -> dict[str, np.ndarray]:
        """The engine's arrays: weights as [input, output], and the biases of a layer in each band as [output, band]."""
        arrays: dict[str, Tensor] = {}
        for name in sizes.BAND_LAYERS + sizes.WIDE_LAYERS:
            weight, bias = _weight_and_bias(getattr(self, name))
            if name in sizes.WIDE_LAYERS:
                weight, bias = (functional.pad(part, (0, -len(bias) % OUTPUTS_A_GROUP)) for part in (weight, bias))
            else:
                bias = self.embed_bias.T if name == "embed" else bias[:, None].expand(-1, BANDS)
            arrays |= {f"{name}_weight": weight, f"{name}_bias": bias}
        return {name: tensor.detach().cpu().numpy().copy() for name, tensor in arrays.items()}

    @torch.no_grad()
    def adopt(self, arrays: Mapping[str, np.ndarray], prefix: str) -> None:
        """The inverse of `export`, from the arrays whose names start with `prefix`."""
        for name in sizes.BAND_LAYERS + sizes.WIDE_LAYERS:
            layer = getattr(self, name)
            weight, bias = (torch.tensor(arrays[f"{prefix}{name}_{part}"]).float() for part in ("weight", "bias"))
            each_output = bias.reshape(len(bias), -1)[:, 0]
            if isinstance(layer, nn.LSTM):
                parts = *weight.T.split([layer.input_size, layer.hidden_size], 1), each_output / 2, each_output / 2
            else:
                parts = weight.T, each_output
            for parameter, part in zip(layer.parameters(), parts, strict=False):
                parameter.copy_(part[: len(parameter)])
            if name == "embed":
                self.embed_bias.copy_(bias.T)


class Model(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first, self.denoiser = Network(FEATURES, sizes.OUTPUTS), Network(denoiser.INPUTS, denoiser.OUTPUTS)
        with torch.no_grad():  # A frame's second hop starts with the gains of its first.
            for network, gain in ((self.first, sizes.ECHO), (self.first, NOISE), (self.denoiser, 0)):
                network.head.weight[gain + 1 : gain + GAIN_ROWS] = 0

    def forward(self, features: Tensor, call_features: Tensor, memory: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """From [frame, call, band, feature], [frame, call, feature] and [call, MEMORY].

        Return the first network's outputs and its NOISE rows as the denoiser corrects them, both as
        [frame, call, output, band], and the new memory.
        """
        first_memory, denoiser_memory = memory.chunk(2, 1)
        outputs, decision, first_memory = self.first(features, call_features, first_memory)
        corrections, _, denoiser_memory = self.denoiser(
            torch.cat([features, decision], 3), call_features, denoiser_memory
        )
        against_noise = outputs[:, :, NOISE : NOISE + GAIN_ROWS] + corrections[:, :, :GAIN_ROWS]
        return outputs, against_noise, torch.cat([first_memory, denoiser_memory], 1)

    def export(self) -> dict[str, np.ndarray]:
        return self.first.export() | {sizes.DENOISER + name: array for name, array in self.denoiser.export().items()}

    def adopt(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.first.adopt(arrays, "")
        self.denoiser.adopt(arrays, sizes.DENOISER)


def _from_neighbours(messages: Tensor) -> tuple[Tensor, Tensor]:
    padded = functional.pad(messages, (0, 0, 1, 1))
    return padded[:, :, :-2], padded[:, :, 2:]


def _weight_and_bias(layer: nn.Linear | nn.LSTM) -> tuple[Tensor, Tensor]:
    if isinstance(layer, nn.LSTM):
        inputs, memory, bias, other_bias = layer.parameters()
        return torch.cat([inputs, memory], dim=1).T, bias + other_bias
    return layer.weight.T, torch.zeros(layer.out_features) if layer.bias is None else layer.bias
