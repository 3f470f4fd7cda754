"""`python -m training`, with its real processes, on a tiny corpus and with few calls."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from aec.dsp.suppressor.network import WEIGHTS, prepare
from simulation.random_calls.draw import CORPUS_RATE
from training import checkpoint

pytestmark = [pytest.mark.linux, pytest.mark.usefixtures("torch")]

# Each worker runs this script's top level too.
SMALL_RUN = """
from training import __main__, fit
__main__.CALLS_A_STEP, fit.POOL_CALLS["cpu"], fit.VALIDATION_CALLS, fit.VALIDATED_AT_ONCE = 4, 12, 6, 4
fit.WARM_UP_STEPS, fit.CHECKPOINT_STEPS, fit.VALIDATION_STEPS = 2, 2, 2
if __name__ == "__main__":
    __main__.os.cpu_count = lambda: 2
    __main__.main()
"""


@pytest.fixture
def start(tmp_path, corpus):
    for kind, clips in corpus.items():
        (folder := tmp_path / "corpus" / kind).mkdir(parents=True)
        for number, clip in enumerate(clips):
            soundfile.write(folder / f"{number}.wav", clip, CORPUS_RATE, "FLOAT")
    (tmp_path / "small_run.py").write_text(SMALL_RUN)
    root = str(Path(__file__).resolve().parents[2])

    def start(*arguments):
        return subprocess.Popen(
            [sys.executable, "small_run.py", "--corpus", "corpus", "--checkpoint", "run.npz", "--out", "weights.npz"]
            + ["--device", "cpu", *arguments],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": root, "TORCHDYNAMO_DISABLE": "1"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )

    return start


def test_a_killed_run_goes_on_from_its_checkpoint_alone_and_learns(start, tmp_path):
    with start("--steps", "14", "--seed", "5", "--work", "one machine") as first:
        assert any(line.startswith("step 4,") for line in first.stdout)
        os.killpg(first.pid, signal.SIGKILL)
    stopped = checkpoint.load(tmp_path / "run.npz")
    assert 4 <= stopped.step < 14
    assert not (tmp_path / "weights.npz").exists()

    with start("--work", "another", "--calls", "8") as second:
        said = second.stdout.read()
    assert second.returncode == 0, said
    assert f"At step {stopped.step} of 14." in said
    ended = checkpoint.load(tmp_path / "run.npz")
    steps, hours, echo_loss, *_ = np.transpose(ended.curve)
    assert (ended.seed, list(steps)) == (5, list(range(2, 15, 2)))
    assert (stopped.calls, ended.calls) == (4, 8)
    assert hours[-1] > stopped.hours > 0
    assert echo_loss[-1] < echo_loss[len(stopped.curve) - 1] < echo_loss[0]
    for name in ("wide_weight", "denoiser_band_weight"):
        assert 0 < np.std(ended.weights[name] - stopped.weights[name]) < 0.2 * np.std(stopped.weights[name])
    with np.load(tmp_path / "weights.npz") as weights:
        assert prepare(weights)
        np.testing.assert_equal(dict(weights), {name: np.float16(array) for name, array in ended.weights.items()})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--seed", "2"], "holds a run with seed 1, at step 50. To resume it"),
        (["--start", str(WEIGHTS)], "holds a run with seed 1, at step 50. To resume it"),
        (["--steps", "40"], "is at step 50 already. Give more --steps"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(start, tmp_path, arguments, message):
    path = tmp_path / "run.npz"
    checkpoint.Checkpoint(checkpoint.starting_weights(WEIGHTS), 1, 100, 1e-3, 8, 50).save(path)
    before = path.read_bytes()
    with start(*arguments) as process:
        said = process.stdout.read()
    assert process.returncode == 1
    assert message in said
    assert "Traceback" not in said
    assert path.read_bytes() == before
