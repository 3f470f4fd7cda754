"""The `aec` command: a thin file for each subcommand."""

import importlib
import logging
import pkgutil
import sys

import typer

from aec.cli.common import messages
from aec.errors import AecError

app = typer.Typer(
    help="Remove the loudspeaker's sound from the microphone.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for module in pkgutil.iter_modules(__path__):
    if command := getattr(importlib.import_module(f"{__name__}.{module.name}"), "command", None):
        app.command(module.name)(command)


@app.callback()
def _root() -> None:
    logging.basicConfig(format="%(message)s")


def main() -> None:
    try:
        app()
    except AecError as error:
        messages.print(f"Error: {error}")
        sys.exit(1)
