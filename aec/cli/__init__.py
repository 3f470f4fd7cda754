"""The `aec` command: a thin file for each subcommand."""

import io
import logging
import sys

import typer

from aec.cli import check, compare, config, demo, devices, live, process, service, study
from aec.cli.common import messages
from aec.errors import AecError

app = typer.Typer(
    help="Remove the loudspeaker's sound from the microphone.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for module in (demo, process, live, check, devices, compare, config, study):
    app.command(module.__name__.rpartition(".")[2])(module.command)
app.add_typer(service.app, name="service")


@app.callback()
def _root() -> None:
    logging.basicConfig(format="%(message)s")


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name that the terminal cannot show is no error.
    try:
        app()
    except AecError as error:
        messages.print(f"Error: {error}")
        sys.exit(1)
