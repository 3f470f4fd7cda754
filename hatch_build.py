"""The build hook: compiles the kernels into the wheel. If that cannot be done, the install still succeeds."""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import sys_tags

sys.path.insert(0, str(Path(__file__).resolve().parent))

from aec.errors import AecError  # noqa: E402
from aec.native import loader  # noqa: E402
from aec.native.builds import Build, make  # noqa: E402
from aec.native.targets import PLATFORMS, Platform, host  # noqa: E402
from build_tools import UNSERVED, tools_for  # noqa: E402


class CompileKernels(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """The installer adds these to the build's environment."""
        return tools_for(sys_tags())

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        folder, is_editable = Path(self._scratch.name), version == "editable"
        if name := os.environ.get("AEC_WHEEL_PLATFORM"):  # tools/wheels.py has compiled for all platforms at once.
            return _include(PLATFORMS[name], Path(os.environ["AEC_WHEEL_LIBRARIES"]), build_data)
        if not (tools := self.dependencies()):
            self.app.display_warning(UNSERVED)
            return _leave_note(loader.FOLDER if is_editable else folder, loader.UNSERVED, UNSERVED, build_data)
        try:
            if is_editable:
                build_data["dependencies"] += tools
                (loader.FOLDER / loader.UNSERVED).unlink(missing_ok=True)
                if not (loader.FOLDER / (build := loader.wanted_build()).file_name).exists():
                    loader.rebuild(build)
            else:
                make([Build(host(), cpu) for cpu in host().cpus], folder)
                _include(host(), folder, build_data)
        except (AecError, OSError) as error:
            self.app.display_warning(f"subband-aec is built without machine code. {error}")
            if not is_editable:
                _leave_note(folder, loader.FAILURE, str(error).splitlines()[-1], build_data)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()


def _include(platform: Platform, folder: Path, build_data: dict[str, Any]) -> None:
    """The libraries use nothing of Python's, so one wheel serves every version of it."""
    for cpu in platform.cpus:
        name = Build(platform, cpu).file_name
        build_data["force_include"][str(folder / name)] = f"aec/native/lib/{name}"
    build_data.update(pure_python=False, tag=f"py3-none-{platform.wheel_tag}")


def _leave_note(folder: Path, name: str, text: str, build_data: dict[str, Any]) -> None:
    """For the first canceller's error. The wheel is tagged for this Python alone, so no cache gives it to another."""
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(text, "utf-8")
    if folder != loader.FOLDER:  # An editable install reads the checkout's own.
        build_data["force_include"][str(folder / name)] = f"aec/native/lib/{name}"
    build_data.update(pure_python=False, infer_tag=True)
