"""Reads a request from `builds.make` on standard input, and writes the builds that it names."""

import gc
import importlib
import importlib.util
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from aec.errors import AecError
from aec.native import sources
from aec.native.builds import LINK_FAILED, LinkError
from aec.native.compiler.backend import write_build
from aec.native.compiler.faults import naming_the_faulty_kernel
from aec.native.compiler.frontend import translate


def import_kernels(outside_file: Path | None) -> None:
    if outside_file is None:
        for name in sources.ENTRY_MODULES:
            importlib.import_module(name)
        return
    spec = importlib.util.spec_from_file_location(outside_file.stem, outside_file)
    assert spec and spec.loader
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)


def main() -> None:
    gc.disable()  # Numba makes millions of objects that stay alive, and the collector would keep going over them.
    fingerprint, builds, folder = pickle.load(sys.stdin.buffer)
    import_kernels(builds[0].outside_file)
    if not fingerprint == sources.IMPORTED == sources.fingerprint(sources.files()):
        sys.exit("Their source was edited after this program had started. Start it again.")
    try:
        with naming_the_faulty_kernel():
            widths = {build.cpu.register_width for build in builds}
            write = partial(write_build, translate(builds[0].outside_file, builds[0].checks_bounds, widths), folder)
        if len(builds) == 1:
            write(builds[0])
        else:
            with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:  # llvmlite has one lock for all threads.
                list(pool.map(write, builds))
    except LinkError as error:
        print(error, file=sys.stderr)
        sys.exit(LINK_FAILED)
    except AecError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
