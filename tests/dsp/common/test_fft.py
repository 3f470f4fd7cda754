import numpy as np
import pytest

from aec.dsp.common.fft import Fft, forward, inverse
from aec.native import Samples, entry


@entry
def there_and_back(fft: Fft, signal: Samples, spectrum: Samples, back: Samples) -> float:
    nyquist = forward(fft, signal, spectrum)
    inverse(fft, spectrum, nyquist, back)
    return nyquist


@pytest.mark.parametrize("size", [128, 256, 512, 1024, 2048, 8192, 16384])
def test_matches_numpy_and_inverts(size):
    signal, spectrum, back = np.random.default_rng(size).normal(size=(3, size)).astype(np.float32)
    nyquist = there_and_back(Fft(size), signal, spectrum, back)
    found = np.append(spectrum[: size // 2] + 1j * spectrum[size // 2 :], nyquist)
    np.testing.assert_allclose(found, np.fft.rfft(signal.astype(float)), atol=2e-6 * np.sqrt(size))
    np.testing.assert_allclose(back, signal, atol=3e-6)
