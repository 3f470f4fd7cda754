"""Finds the data that ships with the package, and the folder in which it keeps its state."""

from pathlib import Path


def data_folder(name: str) -> Path:
    """`configs` or `samples`: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / name if (package / name).is_dir() else package.parent / name


def state_folder() -> Path:
    """The folder for what one run leaves for the next, such as saved rooms."""
    import platformdirs

    return platformdirs.user_state_path("subband-aec", appauthor=False)
