"""Checks the `avx512` build's loops on a processor that cannot run it, as qemu cannot either.

Their shapes depend on the width of a register. This compiles those of that width with this processor's
instructions, and compares the output of `aec demo` with the usual build's.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import soundfile

from aec.native import sources
from aec.native.builds import Build, make
from aec.native.targets import X86, choose_cpu, host
from tools.agreement import report


def main() -> None:
    argparse.ArgumentParser(prog="python -m tools.check_avx512", description=__doc__).parse_args()
    clone = sources.PACKAGE.parent
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        for folder in ("aec", "configs", "samples"):
            shutil.copytree(clone / folder, work / folder, ignore=shutil.ignore_patterns("lib"))
        (library := work / "aec/native/lib").mkdir()
        make([Build(host(), choose_cpu()._replace(register_width=X86[0].register_width))], library)
        for root, out in ((work, "wide"), (clone, "here")):
            subprocess.run([sys.executable, "-m", "aec", "demo", "--out", work / out], cwd=root, check=True)
        wide, here = (soundfile.read(work / out / "after.wav")[0] for out in ("wide", "here"))
        report("avx512's loops", wide, here)


if __name__ == "__main__":
    main()
