import numpy as np
import pytest

from aec.dsp.suppressor.network import WEIGHTS
from aec.errors import AecError
from training import checkpoint
from training.checkpoint import Checkpoint

NO_WEIGHTS = ["missing.npz", "folder", "empty.npz", "text.npz", "cut.npz", "other.npz", "one.npy"]


@pytest.fixture
def files(tmp_path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "empty.npz").touch()
    (tmp_path / "text.npz").write_text("not weights")
    (tmp_path / "cut.npz").write_bytes(WEIGHTS.read_bytes()[:1000])
    (tmp_path / "weights.npz").write_bytes(WEIGHTS.read_bytes())
    np.savez(tmp_path / "other.npz", outputs=np.zeros(3))
    np.save(tmp_path / "one.npy", np.zeros(3))
    return tmp_path


@pytest.mark.parametrize("curve", [[], [[2500, 7.5, 0.1, 0.2]]])
def test_a_checkpoint_is_small_and_comes_back_whole(tmp_path, curve):
    rng, path = np.random.default_rng(0), tmp_path / "run"
    weights = {name: rng.standard_normal(array.shape, np.float32) for name, array in np.load(WEIGHTS).items()}
    run = Checkpoint(weights, seed=3, steps=9000, learning_rate=1e-3, calls=8, step=2750, hours=8.25, curve=curve)
    run.save(path)
    assert path.stat().st_size < 2_000_000
    np.testing.assert_equal(vars(checkpoint.load(path)), vars(run))
    np.testing.assert_equal(checkpoint.starting_weights(path), weights)


@pytest.mark.parametrize("name", NO_WEIGHTS)
def test_only_a_file_of_weights_passes_as_a_start(files, name):
    assert checkpoint.starting_weights(WEIGHTS).keys() == np.load(WEIGHTS).keys()
    with pytest.raises(AecError, match=f"{name} is no file of weights. The shipped ones are"):
        checkpoint.starting_weights(files / name)


@pytest.mark.parametrize("name", [*NO_WEIGHTS, "weights.npz"])
def test_another_file_does_not_pass_as_a_checkpoint(files, name):
    with pytest.raises(AecError, match=f"{name} is no checkpoint of this network. Give --checkpoint another name"):
        checkpoint.load(files / name)
