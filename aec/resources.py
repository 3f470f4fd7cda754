"""Finds the data that ships with the package."""

from pathlib import Path


def data_folder(name: str) -> Path:
    """`configs` or `samples`: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).resolve().parent
    return package / name if (package / name).is_dir() else package.parent / name
