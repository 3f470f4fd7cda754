import json

import numpy as np
import pytest
import soundfile

from aec.errors import AecError
from simulation.signals import erle_db, filtered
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
    assert [[len(part[kind]) for kind in corpus.KINDS] for part in parts] == [[1, 1, 1, 1]] * 2
    stored = json.loads((folder / "corpus.json").read_text())["clips"]
    assert [kind for kind, *_ in stored] == list(corpus.KINDS)  # Each once, though it serves both parts.


def test_decodes_again_once_the_folder_has_gained_a_recording(folder):
    corpus.decode(folder, folder)
    soundfile.write(folder / "noise" / "two.wav", np.random.default_rng(1).uniform(-1, 1, 999), corpus.RATE)
    corpus.decode(folder, folder)
    noises = [clip for validation in (False, True) for clip in corpus.load(folder, validation)["noise"]]
    assert {len(clip) for clip in noises} == {999, 3 * corpus.RATE}


@pytest.mark.parametrize("noise_db", [-20, -42])
def test_speech_is_left_out_if_it_is_noisy_and_otherwise_loses_its_noise(folder, noise_db):
    time = np.arange(3 * corpus.RATE) / corpus.RATE
    vowels = np.sin(2 * np.pi * 200 * time) * (np.abs(time - 1.5) > 0.5)
    noise = np.random.default_rng(0).normal(0, 10 ** (noise_db / 20) / 2**0.5, len(time))
    soundfile.write(folder / "speech" / "one.wav", 0.5 * (vowels + noise), corpus.RATE, "FLOAT")
    if noise_db > -corpus.MIN_CLEAN_DB:
        with pytest.raises(AecError, match="speech holds no recording that is clean and long enough"):
            corpus.decode(folder, folder)
        return
    corpus.decode(folder, folder)
    (clip,) = corpus.load(folder, validation=False)["speech"]
    under_the_vowel = filtered(clip.astype(float), corpus.RATE, "high", 2000, 4)[corpus.RATE // 4 : corpus.RATE // 2]
    assert erle_db(clip[: len(under_the_vowel)], under_the_vowel) > -noise_db + 10


def test_validation_has_recordings_of_its_own(folder):
    for number in range(40):
        soundfile.write(folder / "noise" / f"{number}.wav", np.sin(np.arange(1000 + number)) / 2, corpus.RATE)
    corpus.decode(folder, folder)
    trained, held_out = ({len(clip) for clip in corpus.load(folder, part)["noise"]} for part in (False, True))
    assert not trained & held_out
    assert len(trained | held_out) == 41
    assert 1 <= len(held_out) <= 10
