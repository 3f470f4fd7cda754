"""The suppressor's network in PyTorch. aec/dsp/suppressor/network.py runs it in the engine."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from aec.dsp.suppressor.features import FEATURES
from aec.dsp.suppressor.frames import BANDS
from aec.dsp.suppressor.network import BAND_UNITS, EMBEDDING, MESSAGE, OVERSHOOT, SUMMARY, WIDE_UNITS, Weights

Memory = list[Tensor]  # The hidden and cell states of the wide LSTM, then of the band LSTM.
BAND_INPUTS = EMBEDDING + 4 * MESSAGE


class Model(nn.Module):
    """LSTMs, not GRUs, because PyTorch has fused CPU kernels for training them."""

    def __init__(self) -> None:
        super().__init__()
        self.embed = nn.Linear(FEATURES, EMBEDDING, bias=False)
        self.embed_bias = nn.Parameter(torch.zeros(BANDS, EMBEDDING))
        self.message = nn.Linear(EMBEDDING, MESSAGE)
        self.summary = nn.Linear(MESSAGE * BANDS, SUMMARY)
        self.wide = nn.LSTM(SUMMARY, WIDE_UNITS)
        self.context = nn.Linear(WIDE_UNITS, MESSAGE * BANDS)
        self.band = nn.LSTM(BAND_INPUTS, BAND_UNITS)
        self.head = nn.Linear(BAND_UNITS, 1)
        nn.init.uniform_(self.head.weight, -1, 1)  # Its inputs lie within 1, and its output must reach 4.

    @staticmethod
    def blank_memory(calls: int) -> Memory:
        return [torch.zeros(calls, *shape) for shape in [(WIDE_UNITS,)] * 2 + [(BANDS, BAND_UNITS)] * 2]

    def forward(self, features: Tensor, memory: Memory) -> tuple[Tensor, Memory]:
        """From [frame, call, band, feature], for an even number of frames, to compressed gains."""
        embedded = torch.relu_(self.embed(features).add_(self.embed_bias))
        messages = self.message(embedded)
        summary = torch.relu(self.summary(messages[::2].flatten(2)))
        wide, wide_memory = self.wide(summary, (memory[0][None], memory[1][None]))
        context = self.context(wide).unflatten(2, (BANDS, MESSAGE)).repeat_interleave(2, dim=0)
        padded = functional.pad(messages, (0, 0, 1, 1))
        mean = messages.mean(2, keepdim=True).expand_as(messages)
        inputs = torch.cat([embedded, padded[:, :, :-2], padded[:, :, 2:], mean, context], dim=3).flatten(1, 2)
        hidden, band_memory = self.band(inputs, (memory[2].flatten(0, 1)[None], memory[3].flatten(0, 1)[None]))
        gains = (OVERSHOOT * torch.sigmoid(self.head(hidden).float())).clamp(max=1).view(features.shape[:3])
        states = zip((*wide_memory, *band_memory), memory, strict=True)
        return gains, [state.detach().float().reshape(old.shape) for state, old in states]

    def restore(self, weights: Weights) -> None:
        """Undo `export`. Features that `weights` does not know start with no weight."""
        values = torch.zeros(sum(parameter.numel() for parameter in self.parameters()))
        # Exporting each parameter's own position tells where in the arrays it lies.
        nn.utils.vector_to_parameters(torch.arange(len(values)).float(), self.parameters())
        for lstm in (self.wide, self.band):
            nn.init.zeros_(list(lstm.parameters())[-1])  # `export` adds their two biases.
        for name, positions in self.export().items():
            known = np.ravel(weights[name])
            values[positions.ravel()[: known.size].astype(int)] = torch.tensor(known)
        nn.utils.vector_to_parameters(values, self.parameters())

    def export(self) -> dict[str, np.ndarray]:
        """The engine's arrays: weights as [input, output], and anything with bands as [channel, band]."""

        def by_channel(rows: Tensor) -> Tensor:
            return rows.unflatten(0, (BANDS, MESSAGE)).transpose(0, 1).flatten(0, 1)

        def in_each_band(bias: Tensor) -> Tensor:
            return bias[:, None].expand(-1, BANDS)

        def joined(lstm: nn.LSTM) -> tuple[Tensor, Tensor]:
            inputs, memory, bias, other_bias = lstm.parameters()
            return torch.cat([inputs, memory], dim=1).T, bias + other_bias

        band_weight, band_bias = joined(self.band)
        layers = {
            "embed": (self.embed.weight.T, self.embed_bias.T),
            "message": (self.message.weight.T, in_each_band(self.message.bias)),
            "summary": (by_channel(self.summary.weight.T), self.summary.bias),
            "wide": joined(self.wide),
            "context": (by_channel(self.context.weight).T, by_channel(self.context.bias)),
            "band": (band_weight, in_each_band(band_bias)),
            "head": (self.head.weight.T, in_each_band(self.head.bias)),
        }
        return {
            f"{name}_{part}": np.ascontiguousarray(tensor.detach().numpy())
            for name, tensors in layers.items()
            for part, tensor in zip(("weight", "bias"), tensors, strict=True)
        }
