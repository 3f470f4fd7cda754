import numba
import numpy as np
import pytest

from aec.dsp.fft import Fft, forward, inverse
from aec.dsp.native import span_at

fft_at = Fft.at


@numba.njit
def there_and_back(address, signal, spectrum, back):
    fft, size = fft_at(address), signal.size
    nyquist = forward(fft, span_at(signal.ctypes.data, size), span_at(spectrum.ctypes.data, size))
    inverse(fft, span_at(spectrum.ctypes.data, size), nyquist, span_at(back.ctypes.data, size))
    return nyquist


@pytest.mark.parametrize("size", [64, 128, 256, 512, 1024, 16384])
def test_matches_numpy_and_inverts(size):
    signal, spectrum, back = np.random.default_rng(size).normal(size=(3, size)).astype(np.float32)
    fft = Fft(size)
    nyquist = there_and_back(fft.address, signal, spectrum, back)
    found = np.append(spectrum[: size // 2] + 1j * spectrum[size // 2 :], nyquist)
    np.testing.assert_allclose(found, np.fft.rfft(signal.astype(float)), atol=2e-6 * np.sqrt(size))
    np.testing.assert_allclose(back, signal, atol=3e-6)
