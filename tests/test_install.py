"""The package as users get it, away from the checkout."""

import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import soundfile

from tests import calls

ROOT = Path(__file__).parents[1]


def test_the_wheel_runs_from_read_only_files_and_says_when_it_compiles(tmp_path):
    def run(*command):
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        environment |= {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return result

    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    home = tmp_path / "environment"
    venv.create(home)
    scripts, site = (Path(sysconfig.get_path(name, "venv", {"base": home})) for name in ("scripts", "purelib"))
    run(sys.executable, "-m", "pip", "--python", home, "install", "--no-deps", "--no-index", *tmp_path.glob("*.whl"))
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    installed = sorted((site / "aec").rglob("*"))
    for path in installed:
        path.chmod(0o555)

    assert run(scripts / "python", "-c", "import aec; print(aec.__file__)").stdout.startswith(str(site))
    assert "Compiling" in run(scripts / "aec", "demo").stderr
    mic, ref = tmp_path / "aec-demo/before.wav", tmp_path / "aec-demo/ref.wav"
    assert "Compiling" not in run(scripts / "aec", "process", "--mic", mic, "--ref", ref, "--out", "out.wav").stderr
    before, after = (soundfile.read(path, start=2 * 16000, stop=9 * 16000)[0] for path in (mic, tmp_path / "out.wav"))
    assert calls.erle_db(before, after) > 30
    assert sorted((site / "aec").rglob("*")) == installed
