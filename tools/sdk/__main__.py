"""Builds the C library for each platform, and for the platform `web` the npm package and its demonstration page."""

import argparse
import sys
from pathlib import Path

from aec.errors import AecError
from aec.native.targets import PLATFORMS, WEB
from tools.sdk.build import build_sdk, named_configs

ALL = {**PLATFORMS, WEB.name: WEB}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.sdk", description=__doc__)
    parser.add_argument("platforms", nargs="*", metavar="PLATFORM", help=f"all, or some of {', '.join(ALL)}")
    parser.add_argument("--out", type=Path, default=Path("dist"), metavar="FOLDER", help="gets a folder for each")
    parser.add_argument(
        "--config",
        action="append",
        default=[],
        metavar="FILE.yaml",
        help="build these settings in too, as the preset FILE; may be given several times",
    )
    args = parser.parse_intermixed_args()
    if unknown := set(args.platforms) - set(ALL):
        parser.error(f"there is no platform {unknown.pop()}. Choose from {', '.join(ALL)}.")
    try:
        configs = named_configs(args.config)
        products = build_sdk([ALL[name] for name in dict.fromkeys(args.platforms or ALL)], args.out, configs)
    except AecError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        sys.exit(f"Error: {error}. Check that --out is a folder that you may write to, on a disk with room.")
    for product in products.values():
        print(f"{product}: {product.stat().st_size / 1e6:.2f} MB")
    print(f"Presets: {', '.join(configs)}")


if __name__ == "__main__":
    main()
