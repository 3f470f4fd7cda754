"""`aec demo`"""

from pathlib import Path
from typing import Annotated

import typer

from aec.cli import pairs
from aec.cli.common import ConfigOption, SetOption, parse_overrides, results
from aec.config import load_config
from aec.resources import data_folder


def command(
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to write the files.")] = Path("aec-demo"),
    config: ConfigOption = "default",
    assignments: SetOption = None,
) -> None:
    """Clean a sample call, and write it before and after."""
    from aec.files import make_folder, whole_file
    from aec.offline.job import Options, Pair

    settings, samples = load_config(config, parse_overrides(assignments)), data_folder("samples")
    pair = Pair(samples / "mic.wav", samples / "ref.wav", Options())
    make_folder(out)
    results.print("Cleaning a simulated call: the far end talks through a loudspeaker, then the near end joins in.")
    with pairs.working("Cleaning") as progress:
        summary, _ = pair.clean(settings, out / "after.wav", progress=progress)
    for name, source in (("before.wav", pair.mic), ("ref.wav", pair.ref)):
        with whole_file(out / name) as copy:
            copy.write_bytes(source.path.read_bytes())
    pairs.print_summary(summary)
    results.print()
    results.print(pairs.printable(f"Play {out / 'before.wav'} (the microphone), then {out / 'after.wav'}."))
    results.print("For a recording of your own: aec process MIC.wav LOUDSPEAKER.wav")
