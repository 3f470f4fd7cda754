"""The build hook: compiles the kernels into the wheel. If that cannot be done, the install still succeeds.

It imports `aec` only inside its functions, since the installer first asks it what that import needs.
"""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.requirements import Requirement
from packaging.tags import sys_tags

sys.path.insert(0, str(Path(__file__).resolve().parent))

from build_tools import NO_BUILD_TOOLS, tools_for  # noqa: E402

IMPORTED_BY_AEC = ("msgspec", "numpy", "pyyaml")


class CompileKernels(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """NumPy is asked for together with Numba. If pip had fetched it first, it could be too new for Numba."""
        imported = [line for line in self.metadata.core.dependencies if Requirement(line).name in IMPORTED_BY_AEC]
        return imported + tools_for(sys_tags())

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        from aec.errors import AecError
        from aec.native import loader
        from aec.native.builds import Build, make
        from aec.native.targets import host

        self._scratch = tempfile.TemporaryDirectory()
        folder, is_editable = Path(self._scratch.name), version == "editable"
        if name := os.environ.get("AEC_WHEEL_PLATFORM"):  # tools/wheels.py has compiled for all platforms at once.
            return _include(name, Path(os.environ["AEC_WHEEL_LIBRARIES"]), build_data)
        if not (tools := tools_for(sys_tags())):
            self.app.display_warning(NO_BUILD_TOOLS)
            if is_editable:
                loader.FOLDER.mkdir(exist_ok=True)
                (loader.FOLDER / loader.NO_BUILD_TOOLS).write_text(NO_BUILD_TOOLS, "utf-8")
            else:
                _include_note(folder / loader.NO_BUILD_TOOLS, NO_BUILD_TOOLS, build_data)
            return
        try:
            if is_editable:
                build_data["dependencies"] += tools
                (loader.FOLDER / loader.NO_BUILD_TOOLS).unlink(missing_ok=True)
                if not (loader.FOLDER / (build := loader.wanted_build()).file_name).exists():
                    loader.rebuild(build)
            else:
                make([Build(host(), cpu) for cpu in host().cpus], folder)
                _include(host().name, folder, build_data)
        except (AecError, OSError) as error:
            self.app.display_warning(f"subband-aec is built without machine code. {error}")
            if not is_editable:
                _include_note(folder / loader.FAILURE, str(error).splitlines()[-1], build_data)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()


def _include(platform_name: str, folder: Path, build_data: dict[str, Any]) -> None:
    """The libraries use nothing of Python's, so one wheel serves every version of it."""
    from aec.native.builds import Build
    from aec.native.targets import PLATFORMS

    platform = PLATFORMS[platform_name]
    for cpu in platform.cpus:
        name = Build(platform, cpu).file_name
        build_data["force_include"][str(folder / name)] = f"aec/native/lib/{name}"
    build_data.update(pure_python=False, tag=f"py3-none-{platform.wheel_tag}")


def _include_note(path: Path, text: str, build_data: dict[str, Any]) -> None:
    """For the first canceller's error. The wheel is tagged for this Python alone, so no cache gives it to another."""
    path.write_text(text, "utf-8")
    build_data["force_include"][str(path)] = f"aec/native/lib/{path.name}"
    build_data.update(pure_python=False, infer_tag=True)
