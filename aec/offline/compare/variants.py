"""Expands what `aec compare` is given into named configs."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from aec.config import files_of, load_config
from aec.config.settings import Config
from aec.errors import ConfigError

USUAL_PRESETS = ("auto-pfbs-pnsaf", "linear", "default")
MAX_VARIANTS = 64


def expand(words: Sequence[str], overrides: Mapping[str, object]) -> dict[str, Config]:
    """Every preset or file in `words`, with every combination of its sweeps, KEY=A,B,C."""
    sweeps = list(filter(_is_sweep, words))
    bases = [word for word in words if word not in sweeps] or (["default"] if sweeps else list(USUAL_PRESETS))
    axes = [
        [(key, value.strip()) for value in values.split(",")]
        for key, _, values in (sweep.partition("=") for sweep in sweeps)
    ]
    if len(bases) * math.prod(map(len, axes)) > MAX_VARIANTS:
        raise ConfigError(f"That makes over {MAX_VARIANTS} runs. Sweep fewer values at a time.")
    variants = {}
    for base, choices in itertools.product(bases, itertools.product(*axes)):
        changes = dict(choices)
        name = [base] * (len(bases) > 1 or not changes) + [f"{key}={value}" for key, value in changes.items()]
        variants[" ".join(name)] = load_config(load_config(base, overrides), changes)
    return variants


def files_read(words: Sequence[str]) -> list[Path]:
    """The files that the runs' settings come from."""
    return [path for word in words if not _is_sweep(word) for path in files_of(word)]


def _is_sweep(word: str) -> bool:
    return "=" in word and not os.path.exists(word)
