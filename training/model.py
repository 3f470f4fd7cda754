"""The suppressor's network in PyTorch. aec/dsp/suppressor/network.py runs it in the engine."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from aec.dsp.suppressor import network as sizes
from aec.dsp.suppressor.features import CALL_FEATURES, FEATURES
from aec.dsp.suppressor.frames import BANDS
from aec.dsp.suppressor.layers import OUTPUTS_A_PASS
from aec.dsp.suppressor.network import BAND_UNITS, DECISION, EMBEDDING, MESSAGE, SUMMARY, WIDE_UNITS

Memory = list[Tensor]  # The hidden and cell states of the band LSTM, then of the wide LSTM.
MESSAGES = MESSAGE * BANDS


class Model(nn.Module):
    """LSTMs, not GRUs, because PyTorch has fused CPU kernels for training them."""

    def __init__(self) -> None:
        super().__init__()
        self.call = nn.Linear(CALL_FEATURES, EMBEDDING, bias=False)
        self.embed = nn.Linear(FEATURES, EMBEDDING, bias=False)
        self.embed_bias = nn.Parameter(torch.zeros(BANDS, EMBEDDING))
        self.message = nn.Linear(EMBEDDING, MESSAGE)
        self.band = nn.LSTM(EMBEDDING + 3 * MESSAGE, BAND_UNITS)
        self.report = nn.Linear(BAND_UNITS, MESSAGE)
        self.summary = nn.Linear(MESSAGES + CALL_FEATURES, SUMMARY)
        self.wide = nn.LSTM(SUMMARY, WIDE_UNITS)
        self.context = nn.Linear(WIDE_UNITS, MESSAGES + DECISION)
        self.decide = nn.Linear(BAND_UNITS + 3 * MESSAGE, DECISION, bias=False)
        self.head = nn.Linear(DECISION, sizes.OUTPUTS)
        with torch.no_grad():
            self.head.weight.uniform_(-0.5, 0.5)  # Its inputs start small, and its outputs must reach 4.
            for gain in (sizes.ECHO, sizes.NOISE):  # The second hop starts as the first.
                self.head.weight[gain + 1 : gain + 3] = 0

    @staticmethod
    def blank_memory(calls: int) -> Memory:
        return [torch.zeros(calls, *shape) for shape in [(BANDS, BAND_UNITS)] * 2 + [(WIDE_UNITS,)] * 2]

    def forward(self, features: Tensor, call_features: Tensor, memory: Memory) -> tuple[Tensor, Memory]:
        """From [frame, call, band, feature] and [frame, call, feature] to [frame, call, output, band]."""
        embedded = self.embed(features).add_(self.embed_bias).add_(self.call(call_features)[:, :, None]).relu_()
        messages = self.message(embedded)
        inputs = torch.cat(
            [embedded, *_from_neighbours(messages), messages.mean(2, keepdim=True).expand_as(messages)], 3
        )
        state, band_memory = self.band(
            inputs.flatten(1, 2), (memory[0].flatten(0, 1)[None], memory[1].flatten(0, 1)[None])
        )
        state = state.unflatten(1, (-1, BANDS))
        reports = self.report(state)
        summary = self.summary(torch.cat([reports.mT.flatten(2), call_features], 2)).relu_()
        wide, wide_memory = self.wide(summary, (memory[2][None], memory[3][None]))
        context, offsets = self.context(wide).split([MESSAGES, DECISION], 2)
        inputs = torch.cat([state, *_from_neighbours(reports), context.unflatten(2, (MESSAGE, BANDS)).mT], 3)
        outputs = self.head(self.decide(inputs).add_(offsets[:, :, None]).relu_()).mT.contiguous()
        states = zip((*band_memory, *wide_memory), memory, strict=True)
        return outputs, [new.detach().reshape(old.shape).clone() for new, old in states]

    def export(self) -> dict[str, np.ndarray]:
        """The engine's arrays: weights as [input, output], and the biases of a layer in each band as [output, band]."""
        arrays: dict[str, Tensor] = {}
        for name in sizes.BAND_LAYERS + sizes.WIDE_LAYERS:
            weight, bias = _weight_and_bias(getattr(self, name))
            if name in sizes.WIDE_LAYERS:
                weight, bias = (functional.pad(part, (0, -len(bias) % OUTPUTS_A_PASS)) for part in (weight, bias))
            else:
                bias = self.embed_bias.T if name == "embed" else bias[:, None].expand(-1, BANDS)
            arrays |= {f"{name}_weight": weight, f"{name}_bias": bias}
        return {name: np.ascontiguousarray(tensor.detach().numpy()) for name, tensor in arrays.items()}

    @torch.no_grad()
    def adopt(self, arrays: Mapping[str, np.ndarray]) -> None:
        """The inverse of `export`."""
        for name in sizes.BAND_LAYERS + sizes.WIDE_LAYERS:
            layer = getattr(self, name)
            weight, bias = (torch.tensor(arrays[f"{name}_{part}"]).float() for part in ("weight", "bias"))
            each_output = bias.reshape(len(bias), -1)[:, 0]
            if isinstance(layer, nn.LSTM):
                parts = *weight.T.split([layer.input_size, layer.hidden_size], 1), each_output / 2, each_output / 2
            else:
                parts = weight.T, each_output
            for parameter, part in zip(layer.parameters(), parts, strict=False):
                parameter.copy_(part[: len(parameter)])
            if name == "embed":
                self.embed_bias.copy_(bias.T)


def _from_neighbours(messages: Tensor) -> tuple[Tensor, Tensor]:
    padded = functional.pad(messages, (0, 0, 1, 1))
    return padded[:, :, :-2], padded[:, :, 2:]


def _weight_and_bias(layer: nn.Linear | nn.LSTM) -> tuple[Tensor, Tensor]:
    if isinstance(layer, nn.LSTM):
        inputs, memory, bias, other_bias = layer.parameters()
        return torch.cat([inputs, memory], dim=1).T, bias + other_bias
    return layer.weight.T, torch.zeros(layer.out_features) if layer.bias is None else layer.bias
