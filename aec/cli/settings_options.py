"""What the subcommands share: the options that choose settings."""

from typing import Annotated

import typer

from aec.errors import ConfigError

ConfigOption = Annotated[str, typer.Option("--config", metavar="NAME_OR_FILE", help="A preset or a YAML file.")]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one setting. May be repeated.")
]


def parse_overrides(assignments: list[str] | None) -> dict[str, object]:
    overrides: dict[str, object] = {}
    for assignment in assignments or []:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise ConfigError(f"--set {assignment}: expected KEY=VALUE, as in --set filter.step_size=0.3")
        overrides[key] = value
    return overrides
