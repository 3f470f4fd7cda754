"""The `aec` command: a thin file for each subcommand."""

import logging
import sys
from typing import Annotated

import typer

from aec.cli import check, compare, config, demo, devices, live, process, record, service, study
from aec.cli.console import LogHandler, messages, results
from aec.errors import AecError

app = typer.Typer(
    help="Remove the loudspeaker's sound from the microphone.",
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    pretty_exceptions_enable=False,
)
for module in (demo, process, live, record, check, devices, compare, config, study):
    app.command(module.__name__.rpartition(".")[2])(module.command)
app.add_typer(service.app, name="service")


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        results.print(f"subband-aec {version('subband-aec')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    logging.basicConfig(handlers=[LogHandler()])


def main() -> None:
    try:
        app(prog_name="aec")
    except AecError as error:
        messages.print_lines(f"Error: {error}", *getattr(error, "__notes__", ()))
        sys.exit(1)
