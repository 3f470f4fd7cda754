"""Writes what the C library takes from Python, as C source: the images, their tables and the problems' sentences."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from aec.config.settings import Config
from aec.dsp.control.figures import Figures
from aec.stats import SENTENCES, STATES
from tools.sdk.images import ALIGNMENT, Image, make_images

_LONGEST_NUMBER = 2**32 - 1


def generated_source(configs: Mapping[str, Config], version: str) -> str:
    """Define all that bindings/c/internal.h declares as generated."""
    images, tables = make_images(configs)
    words = np.frombuffer(tables.content, "<u4").tolist()
    sentences = (f"[{problem}] = {_string(sentence)}" for problem, sentence in SENTENCES.items())
    lines = [
        '#include "internal.h"',
        *(f'_Static_assert({condition}, "C and Python must agree");' for condition in _conditions()),
        f"const char aec_release[] = {_string(version)};",
        f"const char *const aec_sentences[] = {_braces(sentences)};",
        f"const char *const aec_presets[] = {_braces([*map(_string, configs), 'NULL'])};",
        f"_Alignas(AEC_ALIGNMENT) const uint32_t aec_tables[] = {_braces(words)};",
        f"const aec_image aec_images[] = {_braces([*map(_image, images), '{0}'])};",
    ]
    return "\n".join(lines) + "\n"


def _conditions() -> Iterator[str]:
    yield f"AEC_ALIGNMENT == {ALIGNMENT}"
    yield f"sizeof(aec_figures) == {Figures.size_bytes}"
    for name, field in Figures.fields.items():
        yield f"offsetof(aec_figures, {name}) == {field.offset}"
    for number, name in STATES.items():
        yield f"AEC_{name.upper()} == {number}"
    for sentence in SENTENCES.values():
        yield f"AEC_SENTENCE_SIZE > {len(sentence.format(_LONGEST_NUMBER, _LONGEST_NUMBER).encode())}"


def _image(image: Image) -> str:
    numbers = image.rate, image.channels, image.latency, image.has_suppressor, image.size
    return _braces(
        [
            _string(image.preset),
            *map(int, (*numbers, len(image.copies), len(image.pointers))),
            "(const aec_copy[])" + _braces(map(_braces, image.copies)),
            "(const aec_pointer[])" + _braces(_braces(map(int, pointer)) for pointer in image.pointers),
        ]
    )


def _braces(items: Iterable[object]) -> str:
    return "{" + ",".join(map(str, items)) + "}"


def _string(text: str) -> str:
    """Every byte is an escape, so no character of a user's name for a preset means anything to C."""
    return '"' + "".join(f"\\{byte:03o}" for byte in text.encode()) + '"'
