"""The trained network, a frame at a time. training/model.py is the same network in PyTorch.

Every band runs one small shared LSTM, on its own features and on messages from its neighbours and
from all bands. A wide LSTM takes the results of all bands. Each band then decides from its own state,
its neighbours' and the wide one's.
"""

from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from aec.dsp.common.vectors import copy, fill
from aec.dsp.suppressor.activations import lstm, rectify_bands, sigmoid
from aec.dsp.suppressor.features import CALL_FEATURES
from aec.dsp.suppressor.frames import BANDS, band_mean
from aec.dsp.suppressor.layers import (
    BandLayer,
    Weights,
    WideLayer,
    across_bands,
    in_each_band,
    pack_for_bands,
    pack_wide,
)
from aec.native import Samples, State, kernel, shared
from aec.native.lanes import LANES, load, maximum, splat, store, total, whole_vectors

WEIGHTS = Path(__file__).with_name("weights.npz")
EMBEDDING, MESSAGE, BAND_UNITS, DECISION = 24, 4, 16, 24
SUMMARY, WIDE_UNITS = 128, 128

# The rows of the output, all logits. Each kind of gain has three: its own, an offset for the frame's second hop,
# and a slope on the residual's rise until then. The voice's is the mean of its row.
ECHO, NOISE, BACKGROUND, VOICE, OUTPUTS = 0, 3, 6, 7, 8
GAIN_ROWS = 3
GAIN_OVERSHOOT_RATIO = 1.02  # Lets a gain reach exactly 1, where a sigmoid would only approach it.
# Taken off the voice's logit, for odds of 4 to 1: a false turn costs an agent more than a late one.
VOICE_MARGIN_LOGIT = 1.4
# Taken off too while there can be echo, since an echo that has just changed passes for a voice.
OVER_ECHO_MARGIN_LOGIT = 3.0
COMPRESSION = 0.3  # The sigmoid gives the gain to this power.

_MESSAGES = MESSAGE * BANDS
_EMBEDDED, _STATE = EMBEDDING * BANDS, BAND_UNITS * BANDS
BAND_LAYERS = ("embed", "message", "band", "report", "decide", "head")
WIDE_LAYERS = ("call", "summary", "wide", "context")
DENOISER = "denoiser_"  # The names of the second network's arrays start with this. See denoiser.py.


@cache
def shipped_weights() -> Weights:
    with np.load(WEIGHTS, allow_pickle=False) as arrays:
        return prepare(arrays)


def prepare(arrays: Weights) -> Weights:
    """Turn the arrays that training exports into the tables that all cancellers share."""
    tables: dict[str, Any] = {}
    for prefix, layer in product(("", DENOISER), BAND_LAYERS + WIDE_LAYERS):
        name = prefix + layer
        tables[f"{name}_bias"] = shared(arrays[f"{name}_bias"])
        pack = pack_for_bands if layer in BAND_LAYERS else pack_wide
        tables[f"{name}_words"], tables[f"{name}_units"] = pack(arrays[f"{name}_weight"])
    return tables


class Network(State):
    call: WideLayer
    embed: BandLayer
    message: BandLayer
    band: BandLayer
    report: BandLayer
    summary: WideLayer
    wide: WideLayer
    context: WideLayer
    decide: BandLayer
    head: BandLayer
    band_inputs: Samples  # The embedding; messages from below, above and all; the LSTM's last output.
    summary_inputs: Samples  # The bands' reports, and the call's features.
    wide_inputs: Samples  # The summary, and the LSTM's last output.
    decide_inputs: Samples  # A band's state; reports from below and above; its context.
    band_cells: Samples
    wide_cells: Samples

    def __init__(self, weights: Weights, prefix: str = "") -> None:
        for name in BAND_LAYERS + WIDE_LAYERS:
            setattr(self, name, (BandLayer if name in BAND_LAYERS else WideLayer)(weights, prefix + name))
        self.band_inputs = np.zeros(_EMBEDDED + 3 * _MESSAGES + _STATE, np.float32)
        self.summary_inputs = np.zeros(_MESSAGES + whole_vectors(CALL_FEATURES, 2), np.float32)
        self.wide_inputs = np.zeros(SUMMARY + WIDE_UNITS, np.float32)
        self.decide_inputs = np.zeros(_STATE + 3 * _MESSAGES, np.float32)
        self.band_cells, self.wide_cells = np.zeros(_STATE, np.float32), np.zeros(WIDE_UNITS, np.float32)


@kernel
def infer(net: Network, features: Samples, call_features: Samples) -> None:
    """The result is in `head.output`, as [output, band]."""
    copy(call_features, net.summary_inputs[_MESSAGES:])
    state = _run_bands(net, features)
    reports = in_each_band(net.report, state)
    context = _run_wide(net, reports)
    copy(state, net.decide_inputs)
    _from_neighbours(reports, net.decide_inputs[_STATE:])
    copy(context[:_MESSAGES], net.decide_inputs[_STATE + 2 * _MESSAGES :])
    decision = in_each_band(net.decide, net.decide_inputs)
    rectify_bands(decision, context[_MESSAGES:], decision)
    in_each_band(net.head, decision)


@kernel
def voice_probability(net: Network, margin: float) -> float:
    return total(sigmoid(splat(band_mean(net.head.output[VOICE * BANDS :]) - VOICE_MARGIN_LOGIT - margin))) / LANES


@kernel
def _run_bands(net: Network, features: Samples) -> Samples:
    inputs = net.band_inputs
    rectify_bands(in_each_band(net.embed, features), across_bands(net.call, net.summary_inputs[_MESSAGES:]), inputs)
    messages = in_each_band(net.message, inputs[:_EMBEDDED])
    _from_neighbours(messages, inputs[_EMBEDDED:])
    for row in range(0, _MESSAGES, BANDS):
        fill(inputs[_EMBEDDED + 2 * _MESSAGES + row :][:BANDS], band_mean(messages[row:]))
    state = inputs[_EMBEDDED + 3 * _MESSAGES :]
    lstm(in_each_band(net.band, inputs), net.band_cells, state)
    return state


@kernel
def _run_wide(net: Network, reports: Samples) -> Samples:
    """Return each band's context, and then offsets for all bands' decisions."""
    copy(reports, net.summary_inputs)
    summary = across_bands(net.summary, net.summary_inputs)
    for i in range(0, SUMMARY, LANES):
        store(net.wide_inputs, i, maximum(load(summary, i), 0))
    lstm(across_bands(net.wide, net.wide_inputs), net.wide_cells, net.wide_inputs[SUMMARY:])
    return across_bands(net.context, net.wide_inputs[SUMMARY:])


@kernel
def _from_neighbours(messages: Samples, inputs: Samples) -> None:
    """Give each band the messages of the one below, and then of the one above."""
    for row in range(0, _MESSAGES, BANDS):
        copy(messages[row : row + BANDS - 1], inputs[row + 1 :])
        copy(messages[row + 1 : row + BANDS], inputs[_MESSAGES + row :])
