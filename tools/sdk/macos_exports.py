"""Takes the linker's own names out of a macOS library's exports. zig always adds two, and has no option against it.

One is `___dso_handle`, which every C++ program has too, and must not take from a library.
"""

import hashlib
import struct
from collections.abc import Collection
from pathlib import Path

import lief


def export_only(library: Path, functions: Collection[str]) -> None:
    lief.logging.disable()
    binary = lief.parse(library.read_bytes())
    assert isinstance(binary, lief.MachO.Binary)
    for name in {str(symbol.name) for symbol in binary.exported_symbols} - {f"_{name}" for name in functions}:
        binary.unexport(name)
        binary.remove_symbol(name)
    binary.write(str(library))
    library.write_bytes(signed_again(library.read_bytes()))


def signed_again(library: bytes) -> bytes:
    """Renew the linker's ad-hoc signature, without which Apple silicon refuses a library. The file must not have grown.

    That signature is a SHA-256 of each page before it, in a "code directory" as Apple's cs_blobs.h lays it out.
    """
    binary = lief.parse(library)
    assert isinstance(binary, lief.MachO.Binary)
    if binary.code_signature is None:
        return library
    end, signed = binary.code_signature.data_offset, bytearray(library)
    directory = end + struct.unpack_from(">16xI", library, end)[0]  # It is the signature's first and only part.
    hashes_at, page_count, page_bits = struct.unpack_from(">16xI8xI7xB", library, directory)
    pages = [library[start : min(start + 2**page_bits, end)] for start in range(0, end, 2**page_bits)]
    assert len(pages) <= page_count, "The signature has no room for more pages."
    hashes = b"".join(hashlib.sha256(page).digest() for page in pages)
    struct.pack_into(">II", signed, directory + 28, len(pages), end)
    struct.pack_into(f"{len(hashes)}s", signed, directory + hashes_at, hashes)
    return bytes(signed)
