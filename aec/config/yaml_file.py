"""Reads a YAML file of settings, as people save one, into dotted keys with their lines."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from yaml.constructor import ConstructorError
from yaml.reader import ReaderError

from aec.errors import ConfigError

MAX_BYTES = 1_000_000
MAX_ENTRIES = 1000  # Far more than there are settings. It stops aliases that multiply or loop.
MAX_DEPTH = 8
MAX_TOKENS = 20 * MAX_ENTRIES

_MERGE = "tag:yaml.org,2002:merge"
_UNSPACED = re.compile(r"\s*([A-Za-z_][\w.-]*):([^\s:]\S*)")  # To YAML, name:value is one word.


class Entry(NamedTuple):
    key: str
    value: object  # From a file: the scalar's text, or None. The setting's type says how to read it.
    place: str


class _EscapeError(yaml.MarkedYAMLError):
    """An escape stands for no character of text."""


class _Loader(yaml.SafeLoader):
    """PyYAML's loader, for which every fault in the text is a `YAMLError`."""

    def fetch_more_tokens(self) -> Any:
        """Give up at once on a file that is far larger or deeper than any config. PyYAML would take many seconds."""
        if self.flow_level > 4 * MAX_DEPTH or self.tokens_taken > MAX_TOKENS:
            raise RecursionError
        try:
            return super().fetch_more_tokens()
        except (ValueError, OverflowError):  # The scanner gives what it reads to `int` and `chr` unchecked.
            raise yaml.MarkedYAMLError(problem="a number is out of range", problem_mark=self.get_mark()) from None

    def scan_flow_scalar(self, style: Any) -> Any:
        """Read quoted text, the only place for escapes. JSON writes some characters as two, which are joined here."""
        with suppress(ValueError, OverflowError):
            token = super().scan_flow_scalar(style)
            token.value = token.value.encode("utf-16", "surrogatepass").decode("utf-16")
            if is_text(token.value):
                return token
        raise _EscapeError(problem_mark=self.get_mark())

    def compose_mapping_node(self, anchor: Any) -> Any:
        """Have PyYAML resolve `<<`. Merged keys that are overridden are dropped, so a key left twice is a mistake."""
        node = super().compose_mapping_node(anchor)
        own = [(name, value) for name, value in node.value if name.tag != _MERGE]
        self.flatten_mapping(node)
        merged = {_key_of(name): (name, value) for name, value in node.value}
        for name, _ in own:
            merged.pop(_key_of(name), None)
        node.value = [*merged.values(), *own]
        return node


def read_entries(path: Path) -> list[Entry]:
    """The file's settings in order. No YAML object is ever constructed, so no tag can run code."""
    root = _compose(_read_bytes(path), path)
    if root is None or _is_null(root):
        return []
    if not isinstance(root, yaml.MappingNode):
        _check_spaced(root, path)
        raise ConfigError(f"{_place(path, root)}: expected settings such as 'filter:', one 'name: value' a line.")
    entries: dict[str, Entry] = {}
    for entry in _flatten(root, "", path, 0, iter(range(MAX_ENTRIES))):
        if entry.key in entries:
            raise _repeated(entry.key, entry.place, entries[entry.key].place)
        entries[entry.key] = entry
    return list(entries.values())


def normal_key(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def is_text(value: object) -> bool:
    """Whether it can be written out, and given to C. Python keeps bytes that are not UTF-8 as lone surrogates."""
    try:
        return b"\0" not in str(value).encode()
    except ValueError:
        return False


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{path}: cannot read it ({error.strerror}). Give a readable YAML file.") from None
    if len(data) > MAX_BYTES:
        raise ConfigError(f"{path}: larger than 1 MB, so it is no config. Give a YAML file of settings.")
    return data


def _compose(data: bytes, path: Path) -> yaml.Node | None:
    """PyYAML decodes the bytes: as UTF-16 after a byte-order mark, and otherwise as UTF-8."""
    try:
        return yaml.compose(data, _Loader)
    except ReaderError as error:
        if error.encoding == "unicode":  # It was decoded. UTF-16 with no mark then holds zeros.
            raise ConfigError(f"{path}: holds control characters, or is not UTF-8. Save the file as UTF-8.") from None
        line = data.count(b"\n", 0, error.position) + 1
        raise ConfigError(f"{path}, line {line}: not UTF-8 text. Save the file as UTF-8.") from None
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line, text = (mark.line, mark.buffer or "") if mark else (0, "")
        if isinstance(error, ConstructorError):
            raise ConfigError(
                f"{path}, line {line + 1}: << merges settings in. Give it another section's alias, as in <<: *name"
            ) from None
        if isinstance(error, _EscapeError):
            raise ConfigError(
                f"{path}, line {line + 1}: a backslash and its digits stand for no character of text. "
                "Write the character itself, or use single quotes to keep the backslash."
            ) from None
        if "\t" in "".join(text.splitlines()[line : line + 1]):
            raise ConfigError(f"{path}, line {line + 1}: a tab, which YAML forbids here. Use spaces.") from None
        for number, content in enumerate(text.splitlines()[: line + 1], 1):
            if ":\N{NO-BREAK SPACE}" in content:
                raise ConfigError(f"{path}, line {number}: a no-break space after a colon. Use a plain one.") from None
            if unspaced := _UNSPACED.match(content):
                raise _unspaced(f"{path}, line {number}", unspaced) from None
        problem = " ".join(filter(None, (error.context, error.problem)))
        raise ConfigError(
            f"{path}, line {line + 1}: not valid YAML ({problem}). Check the indentation, colons and quotes."
        ) from None
    except RecursionError:
        raise ConfigError(
            f"{path}: nested too deeply, or too long. Settings have two levels, as in filter.step_size."
        ) from None


def _flatten(node: yaml.MappingNode, prefix: str, path: Path, depth: int, budget: Iterator[int]) -> Iterator[Entry]:
    places: dict[str, str] = {}
    for name, value in node.value:
        key, place = prefix + _key_of(name), _place(path, name)
        if depth > MAX_DEPTH or next(budget, None) is None:
            raise ConfigError(
                f"{place}: too many entries, or aliases that multiply or loop. Write settings out plainly."
            )
        if not isinstance(name, yaml.ScalarNode):
            raise ConfigError(f"{place}: a setting's name must be a plain word.")
        _check_spaced(name, path)
        if key in places:
            raise _repeated(key, place, places[key])
        places[key] = place
        if "." not in key and key != "extends":  # A section, whose first line may have run into one word.
            _check_spaced(value, path)
        if isinstance(value, yaml.MappingNode):
            yield from _flatten(value, key + ".", path, depth + 1, budget)
        elif not value.tag.startswith("tag:yaml.org,2002:") or "python" in value.tag:
            raise ConfigError(f"{place}: {key} has the tag {value.tag}. Remove it and give a plain value.")
        elif isinstance(value, yaml.SequenceNode):
            yield Entry(key, [], place)  # Never expanded: no setting takes a list.
        else:
            yield Entry(key, None if _is_null(value) else value.value, place)


def _key_of(name: yaml.Node) -> str:
    return normal_key(name.value) if isinstance(name, yaml.ScalarNode) else ""


def _check_spaced(node: yaml.Node, path: Path) -> None:
    if isinstance(node, yaml.ScalarNode) and not node.style and (unspaced := _UNSPACED.match(node.value)):
        raise _unspaced(_place(path, node), unspaced)


def _unspaced(place: str, match: re.Match[str]) -> ConfigError:
    return ConfigError(f"{place}: put a space after the colon, as in '{match[1][:60]}: {match[2][:60]}'.")


def _is_null(node: yaml.Node) -> bool:
    return node.tag == "tag:yaml.org,2002:null"


def _place(path: Path, node: yaml.Node) -> str:
    return f"{path}, line {node.start_mark.line + 1}"


def _repeated(key: str, place: str, first: str) -> ConfigError:
    return ConfigError(f"{place}: {key} is repeated; it first stands on {first.rpartition(', ')[2]}. Keep one.")
