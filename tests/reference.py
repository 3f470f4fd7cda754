"""The paper's equations in plain float64 NumPy, a line each, for the engine to be held against."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal


def analysis_bank(bands):
    if bands == 1:
        return np.ones((1, 1))
    prototype = signal.firwin(8 * bands + 1, 0.605 / bands, window=("kaiser", 5.65))
    n = np.arange(prototype.size) - 4 * bands
    return np.array(
        [2 * prototype * np.cos((2 * i + 1) * np.pi / (2 * bands) * n + (-1) ** i * np.pi / 4) for i in range(bands)]
    )


def gains(f, w):
    if "pnsaf" not in f.algorithm:
        return np.ones(w.size)
    if f.proportionate_rule == "ipnlms":
        return (1 - f.zeta) / (2 * w.size) + (1 + f.zeta) * np.abs(w) / (2 * np.abs(w).sum() + f.epsilon)
    q = np.maximum(f.rho * max(f.gamma, np.abs(w).max()), np.abs(w))
    return q / q.sum()


def proximal(f, psi, threshold):
    if f.penalty == "l0":
        return psi * (np.abs(psi) > np.sqrt(2 * threshold * f.penalty_knee))
    if f.penalty == "reweighted-l1":
        threshold = threshold / (1 + np.abs(psi) / f.penalty_knee)
    return np.maximum(np.abs(psi) - threshold, 0) * np.sign(psi)


def cancel(f, mic, ref):
    """Return (output, final taps) under the `filter` settings `f`, whose taps and regularization are numbers."""
    bands, size = f.bands, f.taps
    bank = analysis_bank(bands)

    def regressors(u):
        return sliding_window_view(np.concatenate([np.zeros(size - 1), u]), size)[:, ::-1]

    u = regressors(ref)
    u_i = [regressors(signal.lfilter(h, 1, ref)) for h in bank]
    d_i = [signal.lfilter(h, 1, mic) for h in bank]
    w, w_hat, out = np.zeros(size), np.zeros(size), np.zeros(len(mic))
    for k, start in enumerate(range(0, len(mic) - bands + 1, bands)):
        n = start + bands - 1
        out[start : n + 1] = mic[start : n + 1] - u[start : n + 1] @ w
        g = gains(f, w)
        psi = w + f.step_size * sum(
            g * x[n] * (d[n] - x[n] @ w) / (x[n] @ (g * x[n]) + f.regularization) for x, d in zip(u_i, d_i, strict=True)
        )
        w_hat = psi if k % (size // bands) == 0 else 0.5 * w_hat + 0.5 * psi
        beta = max(np.abs(psi).sum() - np.abs(w_hat).sum(), f.threshold_floor) / max(np.count_nonzero(psi), 1)
        if f.algorithm == "pfbs-pnsaf":
            w = proximal(f, psi, f.step_size * f.threshold)
        elif f.algorithm == "auto-pfbs-pnsaf":
            w = proximal(f, psi, beta)
        elif f.algorithm == "l1-qnsaf":
            w = psi - f.threshold * np.sign(psi)
        elif f.algorithm == "a-l1-qnsaf":
            w = psi - beta * np.sign(psi)
        else:
            w = psi
    return out, w
