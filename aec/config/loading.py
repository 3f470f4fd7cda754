"""Turns a preset or a YAML file, and any overrides, into a checked `Config`."""

import difflib
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np
import yaml
from msgspec import inspect as schema

from aec.common.resources import data_folder
from aec.config.settings import Config
from aec.config.yaml_file import Entry, is_text, normal_key, read_entries
from aec.errors import ConfigError

FORMAT_VERSION = 1
ConfigSource = Config | str | os.PathLike[str]


class Setting(NamedTuple):
    annotation: Any
    allowed: str
    description: str
    words: tuple[str, ...]


def load_config(source: ConfigSource = "default", overrides: Mapping[str, object] | None = None) -> Config:
    """Load a preset by name or a YAML file by path, then apply dotted `overrides`.

    >>> load_config("linear", {"filter.step_size": 0.3}).filter.step_size
    0.3

    Raises `ConfigError`, with the file, the line and a remedy, for anything that cannot be used.
    """
    if isinstance(source, Config):
        values = flatten(source)
    elif isinstance(source, str | os.PathLike):
        values = {}
        for _, layer in _layers(_locate(os.fspath(source), Path(), "config")):
            values = _apply(values, layer)
    else:
        raise ConfigError(f"config is a {type(source).__name__}. Give a preset's name, a path or a Config.")
    entries = [_override(key, value) for key, value in (overrides or {}).items()]
    return msgspec.convert(_in_sections(_apply(values, entries)), Config)


def files_of(name: str) -> list[Path]:
    """The files that a preset or a YAML file is read from: its own, and all that it extends."""
    return [path for path, _ in _layers(_locate(name, Path(), "config"))]


def presets() -> dict[str, Path]:
    return {path.stem: path for path in sorted(data_folder("configs").glob("*.yaml"))}


def flatten(config: Config) -> dict[str, Any]:
    """The config as {dotted key: value}."""
    sections = msgspec.to_builtins(config)
    return {f"{section}.{name}": value for section, values in sections.items() for name, value in values.items()}


def to_yaml(config: Config, is_ascii: bool = False, changes_only: bool = False) -> str:
    """The config as YAML that loads back to the same. `is_ascii` writes other characters as escapes.

    `changes_only` leaves out the settings that are as in `default`.
    """
    usual = flatten(load_config()) if changes_only else {}
    values = {key: value for key, value in flatten(config).items() if (key, value) not in usual.items()}
    if config.filter.taps is not None:
        values.pop("filter.tail_ms", None)
    sections = {"version": FORMAT_VERSION, **_in_sections(values)}
    return yaml.safe_dump(sections, sort_keys=False, allow_unicode=not is_ascii)


@cache
def all_settings() -> dict[str, Setting]:
    """Every setting by its dotted key."""
    found = {}
    for section in msgspec.structs.fields(Config):
        for field in msgspec.structs.fields(section.type):
            info: Any = schema.type_info(field.type)
            kinds = getattr(info.type, "types", (info.type,))
            words = tuple(word for kind in kinds for word in getattr(kind, "values", ()))
            allowed = ", or ".join(map(_describe, kinds))
            description = info.extra_json_schema["description"]
            found[f"{section.name}.{field.name}"] = Setting(field.type, allowed, description, words)
    return found


def _in_sections(values: Mapping[str, object]) -> dict[str, dict[str, object]]:
    sections: dict[str, dict[str, object]] = {}
    for key, value in values.items():
        section, name = key.split(".")
        sections.setdefault(section, {})[name] = value
    return sections


def _override(key: str, value: object) -> Entry:
    if not (is_text(key) and is_text(value)):
        raise ConfigError(f"override: {ascii(key)[:60]} or its value is not valid text. Type it again, in UTF-8.")
    return Entry(normal_key(str(key)), value, "override")


def _describe(kind: schema.Type) -> str:
    if isinstance(kind, schema.LiteralType):
        return " | ".join(map(str, kind.values))
    if isinstance(kind, schema.IntType | schema.FloatType):
        noun = "a whole number" if isinstance(kind, schema.IntType) else "a number"
        if kind.ge is not None and kind.le is not None:
            return f"{noun} from {kind.ge:g} to {kind.le:g}"
        bounds = {"above": kind.gt, "at least": kind.ge, "below": kind.lt, "at most": kind.le}
        return f"{noun} " + " and ".join(f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None)
    return {schema.BoolType: "true | false", schema.StrType: "text", schema.NoneType: "null"}[type(kind)]


def _locate(name: str, folder: Path, place: str) -> Path:
    known = presets()
    if name.lower() in known:
        return known[name.lower()]
    with suppress(ValueError):  # Raised for a name after ~ that no user could have.
        if name and os.path.exists(path := folder / os.path.expanduser(name)):
            return path
    advice = _suggest(name.lower(), known) or f"The presets are {', '.join(known)}."
    shown = f"'{name}'" if is_text(name) else ascii(name)
    raise ConfigError(f"{place}: there is no preset or file named {shown}. {advice}")


def _layers(path: Path, children: tuple[Path, ...] = ()) -> list[tuple[Path, Iterable[Entry]]]:
    """Each file with its settings, from `default` up to this one. Each extends the one before it."""
    is_preset = path.parent == data_folder("configs")
    entries = {entry.key: entry for entry in (_read_preset(path) if is_preset else read_entries(path))}
    if (version := entries.pop("version", None)) and _readings(version.value, takes_text=False) != [FORMAT_VERSION]:
        raise ConfigError(f"{version.place}: there is no format {str(version.value)[:60]}. Write version: 1")
    if is_preset and path.stem == "default":
        return [(path, entries.values())]
    extends = entries.pop("extends", Entry("extends", "default", str(path)))
    if not isinstance(extends.value, str):
        raise ConfigError(f"{extends.place}: extends needs one preset's name or one file's path.")
    parent, chain = _locate(extends.value, path.parent, extends.place), (*children, path.resolve())
    if parent.resolve() in chain:
        loop = " -> ".join(link.name for link in (*chain, parent))
        raise ConfigError(f"{extends.place}: extends goes in a loop ({loop}). Make one of them extend a preset.")
    return [*_layers(parent, chain), (path, entries.values())]


_read_preset = cache(read_entries)


def _apply(values: dict[str, Any], entries: Iterable[Entry]) -> dict[str, Any]:
    sections = Config.__struct_fields__
    given = {entry.key: entry for entry in entries if not (entry.key in sections and entry.value is None)}
    changes = {key: _check(entry) for key, entry in given.items()}
    if "filter.tail_ms" in changes and changes.setdefault("filter.taps", None) is not None:
        raise ConfigError(f"{given['filter.taps'].place}: filter.taps and filter.tail_ms are both set. Keep one.")
    return values | changes


def _check(entry: Entry) -> Any:
    key, value, place = entry
    settings = all_settings()
    if key not in settings:
        raise ConfigError(f"{place}: {_explain_unknown(key)}")
    setting = settings[key]
    if accepted := _accepted(value, setting):
        return accepted[0]
    shown = "a list" if isinstance(value, list) else "empty" if value is None else f"'{str(value)[:60]}'"
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}(?:[,.' \u00a0\u202f]\d{3})+", value.strip()):
        whole, decimal = re.sub(r"\D", "", value), value.strip().replace(",", ".")
        if _accepted(whole, setting):
            other = f", or {decimal} with a decimal point" * bool(_accepted(decimal, setting))
            raise ConfigError(f"{place}: {key} is {shown}. Write {whole}, with nothing between thousands{other}.")
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", value.strip()):
        raise ConfigError(
            f"{place}: {key} is {shown}, with a comma. Use a decimal point, as in {value.replace(',', '.')}, "
            "and nothing between thousands."
        )
    advice = _suggest(str(value).lower(), setting.words)
    raise ConfigError(f"{place}: {key} is {shown}, but must be {setting.allowed}. {advice}".rstrip())


def _accepted(value: object, setting: Setting) -> list[Any]:
    found = []
    for reading in _readings(value, takes_text=setting.allowed.startswith("text")):
        with suppress(msgspec.ValidationError, OverflowError):
            found.append(msgspec.convert(reading, setting.annotation))
    return found


def _readings(value: object, takes_text: bool) -> list[object]:
    """The values that a text may stand for. YAML 1.1's own types are not used, since for it 5e-6 is no number."""
    if isinstance(value, np.generic):
        value = value.item()
    if takes_text or value is None:
        return [value]
    word = str(value).strip().lower()
    readings: list[object] = [word.replace("_", "-"), yaml.SafeLoader.bool_values.get(word, word)]
    if word in ("null", "false"):
        readings.append(None if word == "null" else "off")
    try:
        number = float(word)
    except ValueError:
        return readings
    return [int(number) if number.is_integer() else number]


def _explain_unknown(key: str) -> str:
    settings = all_settings()
    inside = [name for name in settings if name.startswith(key + ".")]
    if inside:
        return f"{key} is a section, not a setting. Set one of {', '.join(inside)}."
    same_name = [name for name in settings if name.endswith("." + key.rpartition(".")[2])]
    advice = f"Did you mean {same_name[0]}?" if len(same_name) == 1 else _suggest(key, [*settings, "extends"])
    return f"unknown setting {key[:60]}. {advice or '`aec config default` lists every setting.'}"


def _suggest(word: str, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(word[:60], list(choices), n=1)
    return f"Did you mean {close[0]}?" if close else ""
