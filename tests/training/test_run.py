import numpy as np
import pytest

from aec.dsp.suppressor.network import WEIGHTS
from aec.errors import AecError
from training.run import Run, check_start, claim_work_folder


@pytest.fixture
def refining(tmp_path):
    (tmp_path / "first.npz").write_bytes(b"first")
    run = Run(tmp_path / "build" / "work", 1, [30000], 2, tmp_path / "first.npz")
    claim_work_folder(run)
    (run.work / "checkpoint.pt").write_bytes(b"checkpoint")
    return run


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_run_resumes_with_more_steps_other_workers_and_its_start_renamed(refining, tmp_path):
    before, moved = contents(refining.work), refining.start.rename(tmp_path / "moved.npz")
    claim_work_folder(refining._replace(cycle_ends=[30000, 40000], workers=4, start=moved))
    assert contents(refining.work) == before


@pytest.mark.parametrize("change", [{"seed": 2}, {"start": None}])
def test_another_runs_folder_is_refused_and_kept(refining, change):
    before = contents(refining.work)
    with pytest.raises(AecError, match=r"holds another run \(seed 1, from weights.*Give --work a new folder"):
        claim_work_folder(refining._replace(**change))
    assert contents(refining.work) == before


def test_a_start_that_was_overwritten_makes_it_another_run(refining):
    refining.start.write_bytes(b"refined")
    with pytest.raises(AecError, match="holds another run"):
        claim_work_folder(refining)


@pytest.mark.parametrize("name", ["missing.npz", "folder", "empty.npz", "text.npz", "cut.npz", "other.npz", "one.npy"])
def test_only_a_file_of_weights_passes_as_a_start(tmp_path, name):
    (tmp_path / "folder").mkdir()
    (tmp_path / "empty.npz").touch()
    (tmp_path / "text.npz").write_text("not weights")
    (tmp_path / "cut.npz").write_bytes(WEIGHTS.read_bytes()[:1000])
    np.savez(tmp_path / "other.npz", outputs=np.zeros(3))
    np.save(tmp_path / "one.npy", np.zeros(3))
    check_start(Run(tmp_path, 1, [1], 1, WEIGHTS))
    with pytest.raises(AecError, match=f"{name} is no file of weights. The shipped ones are"):
        check_start(Run(tmp_path, 1, [1], 1, tmp_path / name))
