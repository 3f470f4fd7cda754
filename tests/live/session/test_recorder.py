"""The files of `aec live --record` are new, and private to the user."""

import os
import stat

import pytest

import aec
from aec.clocks.ring import FrameRing
from aec.live.session.recorder import SIGNALS, Recorder, check_targets, save_config, save_room
from tests.offline.recordings import RATE, call


@pytest.mark.posix
def test_a_recording_is_private_whatever_the_umask(tmp_path):
    folder, canceller = tmp_path / "call", aec.EchoCanceller(RATE, "linear")
    canceller.process(*call())
    canceller.room.save(tmp_path / "room.json")
    usual = os.umask(0)
    try:
        Recorder(FrameRing(RATE, 3, 1.0), {name: folder / f"{name}.wav" for name in SIGNALS}, 0, exact=True).close()
        save_config(aec.load_config(), folder / "config.yaml")
        save_room(aec.room.path_in(tmp_path / "room.json"), folder / "room.json")
    finally:
        os.umask(usual)
    assert [stat.S_IMODE(path.stat().st_mode) for path in (folder, *folder.iterdir())] == [0o700] + 5 * [0o600]
    assert all(path.stat().st_size for path in folder.iterdir())


@pytest.mark.parametrize("is_link", [False, pytest.param(True, marks=pytest.mark.symlinks)])
@pytest.mark.parametrize("name", ["mic.wav", "config-2.yaml", "room.json"])
def test_a_folder_with_a_name_that_would_be_written_is_refused(tmp_path, name, is_link):
    (tmp_path / name).symlink_to("elsewhere") if is_link else (tmp_path / name).touch()
    with pytest.raises(aec.AecError, match=f"already holds a recording's {name}"):
        check_targets([], tmp_path, None)


def test_a_file_that_appears_during_the_call_is_kept(tmp_path):
    (path := tmp_path / "config-1.yaml").write_text("mine")
    save_config(aec.load_config(), path)
    assert path.read_text() == "mine"


def test_the_output_may_not_take_a_recordings_name(tmp_path):
    with pytest.raises(aec.AecError, match="a file that --record writes"):
        check_targets([tmp_path / "mic.wav"], tmp_path, None)
