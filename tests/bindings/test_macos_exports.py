"""No Mac runs here, so the linker's own signature is the standard for ours."""

import lief
import pytest

from aec.native.compiler.linker import link, zig
from aec.native.targets import PLATFORMS
from tools.sdk.macos_exports import export_only, signed_again

pytestmark = pytest.mark.linux


@pytest.mark.parametrize(("name", "is_signed"), [("macos-arm64", True), ("macos-x86_64", False)])
def test_only_our_names_are_exported_and_the_signature_fits(tmp_path, name, is_signed):
    platform, library = PLATFORMS[name], tmp_path / "small.dylib"
    (tmp_path / "small.c").write_text(
        "const char *aec_version(void) { static const char text[99000] = {1}; return text; }"
    )
    zig(tmp_path, "cc", "-O2", "-target", platform.zig_target, "-c", "small.c", "-o", "small.o")
    link([(tmp_path / "small.o").read_bytes()], platform, library)
    linked = library.read_bytes()
    damaged = linked[:50000] + b"?" + linked[50001:]
    assert signed_again(linked) == linked
    assert (signed_again(damaged) != damaged) == is_signed

    export_only(library, ["aec_version"])
    binary = lief.parse(library)
    assert [symbol.name for symbol in binary.exported_symbols] == ["_aec_version"]
    assert lief.MachO.check_layout(binary)[0] and binary.has_code_signature == is_signed
    assert signed_again(library.read_bytes()) == library.read_bytes()
