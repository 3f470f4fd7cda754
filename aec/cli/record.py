"""`aec record`"""

from pathlib import Path
from typing import Annotated

import typer

from aec.cli.console import messages, results
from aec.cli.live import BlockOption, MicOption, RefOption, SpeakerOption, settings_loader
from aec.cli.settings_options import ConfigOption, SetOption
from aec.live.session.options import Options

BLOCK_MS = 20.0  # Nobody waits for a recording, so its blocks are long enough for a busy machine.


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A new file, ending in .opus, .flac or .wav.")],
    mic: MicOption = None,
    speaker: SpeakerOption = None,
    ref: RefOption = None,
    config: ConfigOption = "default",
    assignments: SetOption = None,
    block_ms: BlockOption = BLOCK_MS,
) -> None:
    """Record a call: your voice without echo on the left, and the far end on the right. It needs no cable."""
    from aec.live.session.session import Session
    from aec.live.ui.dashboard import show_messages, watch
    from aec.live.ui.terminal import stop_signals, unless_closed

    load = settings_loader(config, assignments, mic=mic, ref=ref, speaker=speaker)
    show_messages(messages)
    with stop_signals() as stop, Session(load, Options(block_ms=block_ms, meeting=file)) as session:
        messages.print(f"Recording to {file}. Ctrl-C stops.")
        watch(session, messages, stop)
    with unless_closed(results):
        results.print(f"Saved {file}: {session.status().recorded}, with you on the left and the far end on the right.")
