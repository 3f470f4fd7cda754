"""The Muon optimizer (Jordan et al., 2024): momentum, with each matrix's update made orthogonal.

PyTorch's own works in bfloat16, which on a processor without it takes longer than the rest of a step.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

MOMENTUM = 0.95
ADAM_RMS = 0.2  # Updates are scaled to the size of Adam's, so that one learning rate serves both.
NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)  # Five rounds of this quintic bring every singular value near 1.


class Muon(torch.optim.Optimizer):
    def __init__(self, matrices: Iterable[Tensor], rate: Tensor, weight_decay: float) -> None:
        super().__init__(matrices, {"lr": rate, "weight_decay": weight_decay})

    def step(self, closure: Any = None) -> Any:
        (group,) = self.param_groups
        with torch.no_grad():
            for matrix in group["params"]:
                if matrix not in self.state:
                    self.state[matrix] = {"momentum": torch.zeros_like(matrix)}
                momentum = self.state[matrix]["momentum"]
                update = _orthogonal(matrix.grad.lerp(momentum.lerp_(matrix.grad, 1 - MOMENTUM), MOMENTUM))
                update.mul_(ADAM_RMS * max(matrix.shape) ** 0.5).add_(matrix, alpha=group["weight_decay"])
                matrix.addcmul_(update, group["lr"], value=-1)


def _orthogonal(matrix: Tensor) -> Tensor:
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    matrix, (a, b, c) = matrix / (matrix.norm() + 1e-7), NEWTON_SCHULZ
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=b, alpha=c), matrix, beta=a)
    return matrix
