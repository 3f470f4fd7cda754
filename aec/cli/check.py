"""`aec check`"""

from aec.cli.console import messages, results
from aec.cli.live import BlockOption, MicOption, OutDeviceOption, RefOption, SpeakerOption, settings_loader
from aec.cli.settings_options import ConfigOption, SetOption
from aec.live.session.options import BLOCK_MS


def command(
    mic: MicOption = None,
    ref: RefOption = None,
    speaker: SpeakerOption = None,
    out_device: OutDeviceOption = None,
    config: ConfigOption = "default",
    assignments: SetOption = None,
    block_ms: BlockOption = BLOCK_MS,
) -> None:
    """Play a few seconds of speech on the route of `aec live`, and report how much of its echo is removed."""
    from aec.live.session.check import run_check
    from aec.live.ui.dashboard import show_messages
    from aec.live.ui.terminal import stop_signals

    show_messages(messages)
    messages.print("Playing a few seconds of speech. Please keep quiet.")
    load = settings_loader(config, assignments, mic=mic, ref=ref, speaker=speaker, out_device=out_device)
    with stop_signals() as stop:
        result = run_check(load, block_ms, stop)
    for name, value in result.figures().items():
        results.print(f"{name:14}{value}")
    results.print_lines("", *result.advice())
