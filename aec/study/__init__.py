"""The paper's theory, and simulations on the engine to hold it against.

Guo, Yu, de Lamare, Zheng, Lu and Cai, "Study of Proximal Normalized Subband Adaptive Algorithm
for Acoustic Echo Cancellation", arXiv:2108.10219. docs/paper.md is the manual.
"""

from aec.study.paths import g168_path, sparse_path
from aec.study.scenario import Scenario, paper_config
from aec.study.simulation import simulate
from aec.study.steady import steady_state, step_bounds
from aec.study.transient import learning_curve

__all__ = [
    "Scenario",
    "g168_path",
    "learning_curve",
    "paper_config",
    "simulate",
    "sparse_path",
    "steady_state",
    "step_bounds",
]
