"""Builds each platform's folder, and then moves its files into place."""

import tempfile
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path

from aec.config import load_config
from aec.config.settings import Config
from aec.errors import AecError
from aec.native.targets import WEB, Platform
from tools.sdk.c_library import write_c_library
from tools.sdk.generated import generated_source
from tools.sdk.objects import ROOT, compile_kernels
from tools.sdk.web_package import find_npm, write_web_package

PRESETS = ("default", "denoise", "linear")


def named_configs(files: Sequence[str] = ()) -> dict[str, Config]:
    """The presets, and each of these files under its name without the ending."""
    configs = {name: load_config(name) for name in PRESETS}
    for file in files:
        name, config = Path(file).stem, load_config(file)
        if configs.setdefault(name, config) != config:
            raise AecError(f"{file} would be built in as '{name}', but other settings have that name. Rename the file.")
    return configs


def build_sdk(platforms: Sequence[Platform], out: Path, configs: Mapping[str, Config]) -> dict[Platform, Path]:
    """Write `out`/PLATFORM, and return each shared library or packed package. Other files there are left alone."""
    if WEB in platforms:
        find_npm()  # Before the long part.
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    generated, products = generated_source(configs, version), {}
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.resolve()) as name:
        staging = Path(name)
        for platform, kernels in compile_kernels(platforms).items():
            if platform == WEB:
                product = write_web_package(kernels, generated, version, staging / platform.name)
            else:
                product = write_c_library(platform, kernels, generated, version, staging / platform.name)
            products[platform] = out / product.relative_to(staging)
        # Each is replaced and not rewritten, which would crash a program that has the old library open.
        for file in [path for path in staging.rglob("*") if path.is_file()]:
            target = out / file.relative_to(staging)
            target.parent.mkdir(parents=True, exist_ok=True)
            file.replace(target)
    return products
