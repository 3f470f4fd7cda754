"""Runs the live tests on a current desktop's sound server: Debian 13's PipeWire 1.x and WirePlumber 0.5, as they come.

Needs root and debootstrap. Debian 13 is kept in the user's cache. Arguments are passed on to pytest.
"""

import subprocess
import sys
from pathlib import Path

from simulation.sound_server import PACKAGES
from tools import debian13
from tools.wheels import ROOT

# The tests run on this machine's Python, which needs these libraries there too.
PYTHON_NEEDS = ["libbz2-1.0", "libexpat1", "libffi8", "liblzma5", "libsqlite3-0", "libssl3t64", "zlib1g"]


def main() -> None:
    if {"-h", "--help"} & set(sys.argv):
        return print(__doc__)
    if Path(sys.base_prefix) == Path("/usr"):
        sys.exit("The system's own Python cannot run inside Debian 13. Use one from pyenv, uv or conda-forge.")
    debian13.install([*PACKAGES["pipewire"].split(), "rtkit", *PYTHON_NEEDS])
    inside = debian13.inside(ROOT, Path(sys.base_prefix), Path(sys.prefix))
    for program in ("pipewire", "wireplumber"):
        version = subprocess.run([*inside, program, "--version"], cwd=ROOT, capture_output=True, text=True, check=True)
        print(program, version.stdout.split()[-1], flush=True)
    tests = [sys.executable, "-m", "pytest", "-v", "tests/live", "-k", "pipewire", *sys.argv[1:]]
    sys.exit(subprocess.run([*inside, "CI=true", *tests], cwd=ROOT).returncode)


if __name__ == "__main__":
    main()
