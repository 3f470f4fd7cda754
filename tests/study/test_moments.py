import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erf

from aec.study.moments import clip_moments, mean_magnitude
from benchmarks.theory import expectation, printed_clip_square

gaussians = given(st.floats(-3, 3), st.floats(0.05, 3), st.floats(0.01, 3))
seeded = settings(derandomize=True, deadline=None, max_examples=60)


def integrals(mean, spread, t):
    def clip(x):
        return min(max(x, -t), t)

    return [expectation(f, mean, spread, (-t, t)) for f in (clip, lambda x: x * clip(x), lambda x: clip(x) ** 2)]


@seeded
@gaussians
def test_the_closed_forms_equal_their_integrals(mean, spread, t):
    assert clip_moments(mean, spread**2, t)[:3] == pytest.approx(integrals(mean, spread, t), abs=1e-8)
    assert mean_magnitude(mean, spread**2) == pytest.approx(expectation(abs, mean, spread, [0]), abs=1e-8)


@seeded
@gaussians
def test_the_papers_printed_results_equal_the_integrals_too(x, s, t):
    a1, a2, c = (t + x) / (np.sqrt(2) * s), (t - x) / (np.sqrt(2) * s), np.sqrt(2 / np.pi) * s
    e1, e2, d = np.exp(-(a1**2)), np.exp(-(a2**2)), s**2 / np.sqrt(np.pi)
    mean = c / 2 * (e1 - e2) + (x + t) / 2 * erf(a1) + (x - t) / 2 * erf(a2)
    product = (t / 2 * c + c * x - d * a1) * e1 + (t / 2 * c - c * x - d * a2) * e2
    product += (s**2 + x**2 + t * x) / 2 * erf(a1) + (s**2 + x**2 - t * x) / 2 * erf(a2)
    square = (c * x - d * a1) * e1 - (c * x + d * a2) * e2 + (s**2 + x**2 - t**2) / 2 * (erf(a1) + erf(a2)) + t**2
    assert [mean, product, square] == pytest.approx(integrals(x, s, t), abs=1e-8)


def test_the_printed_integrand_of_the_square_has_a_stray_x():
    assert printed_clip_square(1, 1, 0.5) == pytest.approx(0.297, abs=0.001)
    assert clip_moments(1, 1, 0.5).square == pytest.approx(0.210, abs=0.001)


def test_a_tap_without_variance_is_simply_clipped():
    taps = np.array([-2, -0.25, 0, 0.25, 2])
    assert clip_moments(taps, np.zeros(5), 0.5).mean == pytest.approx(np.clip(taps, -0.5, 0.5))
    assert mean_magnitude(taps, np.zeros(5)) == pytest.approx(np.abs(taps))
