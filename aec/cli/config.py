"""`aec config`"""

import sys
from typing import Annotated

import typer

from aec.cli.console import messages, results
from aec.cli.settings_options import SetOption, parse_overrides
from aec.config import load_config, presets, to_yaml


def command(
    name: Annotated[str | None, typer.Argument(metavar="[NAME_OR_FILE]", help="A preset or a YAML file.")] = None,
    assignments: SetOption = None,
) -> None:
    """List the presets, or print one config with every setting resolved."""
    if name or assignments:
        # The text may be saved to a file, which has to be UTF-8.
        is_ascii = sys.stdout.encoding.lower() != "utf-8"
        text = to_yaml(load_config(name or "default", parse_overrides(assignments)), is_ascii)
        results.print_lines(*text.splitlines())
        return
    for preset, path in presets().items():
        results.print(f"{preset:17}{path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")
    messages.print("The paper's presets are the bare filter. In a real room, use --set filter.algorithm=NAME instead.")
