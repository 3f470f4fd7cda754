"""One step of learning, from one chunk of each of a few calls."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, distributed

from training.examples import FEATURE_SCALE, FRAME
from training.loss import WEIGHTS, Batch, losses
from training.loudness import band_tables
from training.model import Model
from training.muon import Muon

WEIGHT_DECAY = 0.02
STEPS_BEFORE_CAPTURE = 3  # In these PyTorch and the optimizers set up what they need.

# From the bytes of FRAMEs as [frame, call, byte], and the calls' LSTM memory, to their memory afterwards.
Advance = Callable[[Tensor, Tensor], Tensor]


def forward(
    model: Model, frames: Tensor, memory: Tensor, measure: Callable[[Tensor, Tensor, Batch, Tensor], Tensor] = losses
) -> tuple[Tensor, Tensor]:
    """Return the terms of the loss, and the new memory."""
    batch = _fields(frames)
    features, call_features = (batch[name].float().div_(FEATURE_SCALE) for name in ("features", "call_features"))
    outputs, against_noise, memory = model(features, call_features, memory)
    return measure(outputs, against_noise, batch, band_tables(frames.device)), memory


def learner(model: Model, rate: Tensor) -> Advance:
    """Each call of the result changes `model`, at the learning rate that `rate` holds then."""
    parameters, weights = list(model.parameters()), torch.tensor(WEIGHTS, device=rate.device)
    optimizers = _optimizers(model, rate)
    measure = losses if rate.is_cuda else torch.compile(losses, dynamic=False)

    def learn(frames: Tensor, memory: Tensor) -> Tensor:
        terms, memory = forward(model, frames, memory, measure)
        parts = torch.autograd.grad(20 * terms @ weights, parameters)
        gradient = over_workers(torch.cat([part.ravel() for part in parts]))
        gradient /= gradient.norm().clamp(min=1)
        for parameter, part in zip(parameters, gradient.split([one.numel() for one in parameters]), strict=True):
            parameter.grad = part.view_as(parameter)
        for optimizer in optimizers:
            optimizer.step()
        return memory

    return _CudaGraph(learn) if rate.is_cuda else learn


def over_workers(values: Tensor) -> Tensor:
    """The mean."""
    if (workers := distributed.get_world_size()) > 1:
        distributed.all_reduce(values)
    return values / workers


class _CudaGraph:
    """Records a step's many small operations once, and replays them. Starting each from Python would take longer."""

    def __init__(self, learn: Advance) -> None:
        self.learn, self.steps = learn, 0
        self.graph, self.stream = torch.cuda.CUDAGraph(), torch.cuda.Stream()

    def __call__(self, frames: Tensor, memory: Tensor) -> Tensor:
        self.steps += 1
        if self.steps <= STEPS_BEFORE_CAPTURE:
            torch.cuda.synchronize()
            with torch.cuda.stream(self.stream):
                memory = self.learn(frames, memory)
            torch.cuda.synchronize()
            return memory
        if self.steps == STEPS_BEFORE_CAPTURE + 1:
            self.frames, self.memory = frames.clone(), memory.clone()
            with torch.cuda.graph(self.graph, stream=self.stream, capture_error_mode="thread_local"):
                self.result = self.learn(self.frames, self.memory)
        self.frames.copy_(frames)
        self.memory.copy_(memory)
        self.graph.replay()
        return self.result


def _fields(frames: Tensor) -> Batch:
    batch = {}
    for name, (kind, start, *_) in (FRAME.fields or {}).items():
        field = frames[..., start : start + kind.itemsize].view(torch.int8 if kind.base == np.int8 else torch.float16)
        batch[name] = field.reshape(*frames.shape[:2], *kind.shape)
    return batch


def _optimizers(model: Model, rate: Tensor) -> list[torch.optim.Optimizer]:
    """Muon for the hidden matrices, where it learns faster than Adam, and Adam for the rest."""
    matrices: list[Tensor] = []
    rest: list[Tensor] = []
    for name, parameter in model.named_parameters():
        (rest if "bias" in name or "head" in name else matrices).append(parameter)
    adam = torch.optim.AdamW(rest, rate, betas=(0.9, 0.98), weight_decay=0, capturable=rate.is_cuda)
    return [Muon(matrices, rate, WEIGHT_DECAY), adam]
