"""Lays out the npm package, with the C library as WebAssembly, and the demonstration page beside it."""

import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from aec.errors import AecError
from aec.native.compiler.linker import write_objects, zig
from aec.native.targets import WEB
from tools.sdk.objects import ROOT, WEB_SOURCE, compile_c, public_functions

_FROM_JAVASCRIPT = "acos atan2 cos exp log log10 log2 pow sin tan tanh"  # Its Math has these, under the same names.
_STACK_BYTES = 65536
_WORKLET_IMPORT = 'import { Canceller, IMPORTS } from "./canceller.js";\n'


def find_npm() -> str:
    if npm := shutil.which("npm"):
        return npm
    raise AecError("The platform `web` needs npm. Install Node.js, or name only the platforms that you need.")


def write_web_package(kernels: Sequence[bytes], generated: str, version: str, folder: Path) -> Path:
    """Return the file that `npm pack` made."""
    shutil.copytree(WEB_SOURCE, folder, ignore=shutil.ignore_patterns("*.c"), dirs_exist_ok=True)
    shutil.copy(ROOT / "LICENSE", folder)
    shutil.copy(ROOT / "samples/ref.wav", folder / "demo/far-end.wav")
    _replace(folder / "package.json", "@VERSION@", version)
    _replace(folder / "worklet.js", _WORKLET_IMPORT, (folder / "canceller.js").read_text("utf-8"))
    features = [f"-m{feature.removeprefix('+')}" for feature in WEB.cpus[0].features.split(",")]
    c_parts = compile_c(WEB, generated, [WEB_SOURCE / "c_library.c"], ["-mcpu=mvp", "-fno-PIC", *features])
    _link([*c_parts, *kernels], folder / "engine.wasm")
    packed = subprocess.run([find_npm(), "pack", "--offline"], cwd=folder, capture_output=True, text=True)
    if packed.returncode:
        raise AecError(f"`npm pack` failed: {packed.stderr.strip()}")
    return folder / f"subband-aec-{version}.tgz"


def _replace(path: Path, old: str, new: str) -> None:
    before, after = path.read_text("utf-8").split(old)
    path.write_text(before + new + after, "utf-8")


def _link(objects: Sequence[bytes], module: Path) -> None:
    """No C library is linked. zig would take a minute to build one, for what c_library.c and Math give."""
    exports = [f"--export={name}" for name in (*public_functions(), "malloc") if name != "aec_destroy"]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (scratch / "imports").write_text("\n".join(_FROM_JAVASCRIPT.split()))
        layout = ["--no-entry", "--strip-all", "--stack-first", "-z", f"stack-size={_STACK_BYTES}"]
        inputs = [*write_objects(objects, scratch), "--allow-undefined-file=imports"]
        zig(scratch, "wasm-ld", *layout, *exports, *inputs, "-o", module.name)
        shutil.copyfile(scratch / module.name, module)
