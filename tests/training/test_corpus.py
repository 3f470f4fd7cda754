import numpy as np
import pytest
import soundfile

from aec.errors import AecError
from training import corpus


@pytest.fixture
def folder(tmp_path):
    burst = np.random.default_rng(0).uniform(-0.5, 0.5, corpus.RATE)
    for kind in corpus.KINDS:
        (tmp_path / kind).mkdir()
        soundfile.write(tmp_path / kind / "one.wav", np.concatenate([burst, 1e-3 * burst, burst]), corpus.RATE)
    return tmp_path


def test_a_missing_kind_of_recording_is_named(folder):
    (folder / "rooms" / "one.wav").unlink()
    with pytest.raises(AecError, match="rooms holds no recordings"):
        corpus.decode(folder, folder)


def test_an_unreadable_recording_is_named_and_the_next_try_decodes_all_the_others(folder):
    broken = folder / "noise" / "broken.wav"
    broken.write_text("not sound")
    with pytest.raises(AecError, match=r"broken\.wav cannot be read: .* take it out of the corpus"):
        corpus.decode(folder, folder)
    broken.unlink()
    corpus.decode(folder, folder)
    parts = corpus.load(folder, validation=False), corpus.load(folder, validation=True)
    assert [sum(len(part[kind]) for part in parts) for kind in corpus.KINDS] == [1, 1, 1, 1]
