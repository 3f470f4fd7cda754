"""The build hook: compiles the kernels into the wheel. If that fails, the install still succeeds."""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

sys.path.insert(0, str(Path(__file__).resolve().parent))

from aec.errors import AecError  # noqa: E402
from aec.native import loader  # noqa: E402
from aec.native.builds import Build, make  # noqa: E402
from aec.native.targets import PLATFORMS, Platform, host  # noqa: E402


class CompileKernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        folder = Path(self._scratch.name)
        if name := os.environ.get("AEC_WHEEL_PLATFORM"):  # tools/wheels.py has compiled for all platforms at once.
            return _include(PLATFORMS[name], Path(os.environ["AEC_WHEEL_LIBRARIES"]), build_data)
        if version == "editable":
            build_data["dependencies"] += self.metadata.core.optional_dependencies["rebuild"]
        try:
            platform = host()
            if platform.name not in PLATFORMS:
                raise AecError(f"No library can be linked for {platform.name}.")
            if version != "editable":
                make([Build(platform, cpu) for cpu in platform.cpus], folder)
                _include(platform, folder, build_data)
            elif not (loader.FOLDER / (build := loader.wanted_build()).file_name).exists():
                loader.rebuild(build)
        except (AecError, OSError) as error:
            self.app.display_warning(f"subband-aec is built without machine code. {error}")
            if version != "editable":
                (folder / loader.FAILURE).write_text(str(error).splitlines()[-1], "utf-8")
                build_data["force_include"][str(folder / loader.FAILURE)] = f"aec/native/lib/{loader.FAILURE}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()


def _include(platform: Platform, folder: Path, build_data: dict[str, Any]) -> None:
    """The libraries use nothing of Python's, so one wheel serves every version of it."""
    for cpu in platform.cpus:
        name = Build(platform, cpu).file_name
        build_data["force_include"][str(folder / name)] = f"aec/native/lib/{name}"
    build_data.update(pure_python=False, tag=f"py3-none-{platform.wheel_tag}")
