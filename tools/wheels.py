"""Builds the wheels for every platform, on any of them, and checks what their libraries need."""

import argparse
import os
import sys
import tempfile
import zipfile
from collections.abc import Sequence
from pathlib import Path
from unittest.mock import patch

from hatchling.builders.wheel import WheelBuilder

from aec.errors import AecError
from aec.native.builds import Build, make
from aec.native.targets import PLATFORMS, Platform
from tools.libraries import check_needs, needed_libraries

ROOT = Path(__file__).resolve().parents[1]


def build_wheels(platforms: Sequence[Platform], out: Path) -> dict[Platform, Path]:
    wheels = {}
    with tempfile.TemporaryDirectory() as folder:
        make([Build(platform, cpu) for platform in platforms for cpu in platform.cpus], Path(folder))
        for platform in platforms:
            for cpu in platform.cpus:
                check_needs(Path(folder, Build(platform, cpu).file_name), platform)
            with patch.dict(os.environ, AEC_WHEEL_PLATFORM=platform.name, AEC_WHEEL_LIBRARIES=folder):
                (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(out), versions=["standard"])
            wheels[platform] = Path(wheel)
    return wheels


def libraries_in(wheel: Path) -> dict[str, bytes]:
    with zipfile.ZipFile(wheel) as archive:
        return {Path(name).name: archive.read(name) for name in archive.namelist() if "/native/lib/" in name}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.wheels", description=__doc__)
    parser.add_argument("platforms", nargs="*", metavar="PLATFORM", help=f"all, or some of {', '.join(PLATFORMS)}")
    parser.add_argument("--out", type=Path, default=Path("dist"))
    args = parser.parse_args()
    if unknown := set(args.platforms) - set(PLATFORMS):
        parser.error(f"there is no platform {unknown.pop()}. Choose from {', '.join(PLATFORMS)}.")
    try:
        args.out.mkdir(parents=True, exist_ok=True)
        wheels = build_wheels([PLATFORMS[name] for name in args.platforms or PLATFORMS], args.out)
    except (AecError, OSError) as error:
        sys.exit(f"Error: {error}")
    for platform, wheel in wheels.items():
        needs = set().union(*map(needed_libraries, libraries_in(wheel).values()))
        builds = ", ".join(cpu.name for cpu in platform.cpus)
        print(f"{wheel}: {wheel.stat().st_size / 1e6:.1f} MB, for {builds}; needs {', '.join(sorted(needs))}")


if __name__ == "__main__":
    main()
