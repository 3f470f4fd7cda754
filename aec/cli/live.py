"""`aec live`"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from aec.cli.console import messages, results
from aec.cli.settings_options import ConfigOption, SetOption, parse_overrides
from aec.common.audio import MAX_RATE, MIN_RATE
from aec.config import load_config
from aec.config.settings import Config
from aec.errors import AecError
from aec.live.session.options import BLOCK_MS, Options

MicOption = Annotated[str | None, typer.Option(metavar="NAME", help="The microphone, by part of its name.")]
SpeakerOption = Annotated[str | None, typer.Option(metavar="NAME", help="The loudspeaker.")]
BlockOption = Annotated[
    float, typer.Option(min=1, max=50, metavar="MS", help="The block length. Longer is safer, and adds latency.")
]

RefOption = Annotated[str | None, typer.Option(metavar="NAME", help="The input that carries the far end.")]
OutDeviceOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The output that gets the cleaned microphone.")
]
RateOption = Annotated[
    int | None, typer.Option(min=MIN_RATE, max=MAX_RATE, metavar="HZ", help="Ask the devices for this rate.")
]
ForceOption = Annotated[bool, typer.Option("--force", help="Allow a routing that may howl.")]
DefaultOption = Annotated[bool, typer.Option("--default", help="Make aec_mic the default microphone while this runs.")]

TRIAL = "No call is routed here, so this plays a sample and cancels it live. Talk over it."
ROUTING = """To clean a real call on Linux, start PulseAudio or PipeWire and run `aec live` again.
On macOS before 14.2, install two virtual cables, BlackHole 2ch and 16ch, from https://existential.audio/blackhole.
Make the first the meeting app's speaker and the second its microphone, then run:
  aec live --ref FIRST_CABLE --speaker REAL_SPEAKER --out-device SECOND_CABLE"""


def settings_loader(config: str, assignments: list[str] | None, **devices: str | None) -> Callable[[], Config]:
    named = {f"live.{role}": name for role, name in devices.items() if name}
    return partial(load_config, config, parse_overrides(assignments) | named)


def command(
    mic: MicOption = None,
    ref: RefOption = None,
    speaker: SpeakerOption = None,
    out_device: OutDeviceOption = None,
    play: Annotated[Path | None, typer.Option(metavar="FILE", help="Play this as the far end, then stop.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the cleaned microphone.")] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Save microphone, reference, output and config.")
    ] = None,
    config: ConfigOption = "default",
    assignments: SetOption = None,
    rate: RateOption = None,
    block_ms: BlockOption = BLOCK_MS,
    force: ForceOption = False,
    default: DefaultOption = False,
    on_demand: Annotated[
        bool, typer.Option("--on-demand", help="Open the real microphone only while an app records from aec_mic.")
    ] = False,
) -> None:
    """Cancel echo live. Apps get a clean microphone: aec_mic on Linux, and a virtual cable elsewhere."""
    from aec.live.backends.pulse.server import VIRTUAL_MIC
    from aec.live.session.session import Session
    from aec.live.ui.dashboard import show_messages, watch
    from aec.live.ui.terminal import stop_signals, unless_closed

    if play and ref:
        raise AecError("--play and --ref both give the far end. Keep one.")
    load = settings_loader(config, assignments, mic=mic, ref=ref, speaker=speaker, out_device=out_device)
    show_messages(messages)
    options = Options(play, {"out": out} if out else {}, record, rate, block_ms, force, default, on_demand)
    with stop_signals() as stop, Session(load, options) as session:
        if session.is_trial:
            messages.print_lines(*filter(None, [session.cable_advice, TRIAL]))
        elif default:
            messages.print(f"{VIRTUAL_MIC} is the default microphone while this runs. Ctrl-C stops.")
        elif app_mic := VIRTUAL_MIC if session.offers_mic else session.app_mic:
            messages.print(f"Choose {app_mic} as the microphone in your meeting app. Ctrl-C stops.")
        elif not (session.tuner.config.live.out_device or out or record):
            messages.print("The cleaned microphone goes nowhere. Add --out, --record or --out-device to keep it.")
        watch(session, messages, stop)
        status = session.status()
    lines = ["Stopped: " + ", ".join(f"{name} {value}" for name, value in status.figures().items())]
    lines += [f"Saved {path}" for path in session.options.files.values()]
    if record:
        lines.append(
            f"Replay it with: aec process --mic {record / 'mic.wav'} --ref {record / 'ref.wav'} "
            f"--config {record / 'config.yaml'} --no-align --out replay.wav"
        )
    if session.is_trial:
        lines += (session.cable_advice or ROUTING).splitlines()
    with unless_closed(results):
        results.print_lines(*lines)
