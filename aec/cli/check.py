"""`aec check`"""

from aec.cli.console import messages, results
from aec.cli.live import BlockOption, MicOption, SpeakerOption, settings_loader
from aec.cli.settings_options import ConfigOption, SetOption
from aec.live.session.options import BLOCK_MS


def command(
    mic: MicOption = None,
    speaker: SpeakerOption = None,
    config: ConfigOption = "default",
    assignments: SetOption = None,
    block_ms: BlockOption = BLOCK_MS,
) -> None:
    """Play a few seconds of speech, and report on the echo and how much of it is removed."""
    from aec.live.session.check import run_check
    from aec.live.ui.dashboard import show_messages
    from aec.live.ui.terminal import stop_signals

    show_messages(messages)
    messages.print("Playing a few seconds of speech. Please keep quiet.")
    with stop_signals() as stop:
        result = run_check(settings_loader(config, assignments, mic=mic, speaker=speaker), block_ms, stop)
    for name, value in result.figures().items():
        results.print(f"{name:14}{value}")
    results.print_lines("", *result.advice())
