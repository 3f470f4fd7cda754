"""`aec demo`"""

from pathlib import Path
from typing import Annotated

import typer

from aec.cli import file_options
from aec.cli.console import results
from aec.cli.settings_options import ConfigOption, SetOption, parse_overrides
from aec.common.resources import data_folder
from aec.config import load_config


def command(
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to write the files.")] = Path("aec-demo"),
    config: ConfigOption = "default",
    assignments: SetOption = None,
) -> None:
    """Clean a sample call, and write it before and after."""
    from aec.files import make_folder, whole_file
    from aec.files.destinations import OwnFile
    from aec.offline.file_pair import Options, Pair

    settings, samples = load_config(config, parse_overrides(assignments)), data_folder("samples")
    pair = Pair(samples / "mic.wav", samples / "ref.wav", Options())
    before, after, ref = (OwnFile(out / name) for name in ("before.wav", "after.wav", "ref.wav"))
    for file in (before, after, ref):
        file.check()
    make_folder(out)
    results.print("Cleaning a simulated call: the far end talks through a loudspeaker, then the near end joins in.")
    with file_options.working("Cleaning") as progress:
        summary, _ = pair.clean(settings, after, progress=progress)
        for file, source in ((before, pair.mic), (ref, pair.ref)):
            with whole_file(file, source.path) as copy:
                copy.write_bytes(source.path.read_bytes())
    file_options.print_summary(summary)
    results.print()
    results.print(f"Play {before.path} (the microphone), then {after.path}.")
    results.print("For a recording of your own: aec process MIC.wav LOUDSPEAKER.wav")
