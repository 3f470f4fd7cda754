"""Builds of PortAudio that are not to be had here, played by a stand-in for sounddevice."""

import sys
from types import SimpleNamespace

import pytest

from aec import AecError
from aec.config.settings import Live
from aec.live.backends import portaudio
from aec.live.backends.device import default_device
from aec.live.backends.stream import capture_for
from aec.live.realtime.callbacks import Port
from aec.live.session import device_manager
from aec.live.session.routing import plan_route

WINDOWS = {
    "MME": (
        {
            "Microsoft Sound Mapper - Input": "input",
            "Microphone (Realtek High Defini": "input",
            "Speakers (USB)": "output",
        },
        0.09,
    ),
    "Windows DirectSound": ({"Microphone (Realtek High Definition Audio)": "input", "Speakers (USB)": "output"}, 0.12),
    "Windows WASAPI": ({"Speakers (USB)": "output", "Microphone (Realtek High Definition Audio)": "input"}, 0.003),
}
NEWER_LINUX = {
    "ALSA": ({"USB Audio (hw:1,0)": "input", "pulse": "input", "default": "output"}, 0.01),
    "PulseAudio": ({"Default Sink": "output", "Default Source": "input", "speaker": "output", "mic": "input"}, 0.01),
}
NO_SERVER = """
class PortAudioError(Exception): pass
raise PortAudioError("Error initializing PortAudio: Unanticipated host error [PaErrorCode -9999]: "
                     "'PulseAudio_Initialize: Can't connect to server'")
"""


def pretend(monkeypatch, systems):
    """Return the list that gets the arguments of each stream that is opened."""
    devices, apis, opened = [], [], []
    for system, (names, latency_s) in systems.items():
        api = {"name": system, "devices": [], "default_input_device": -1, "default_output_device": -1}
        for name, side in names.items():
            api["devices"].append(len(devices))
            api[f"default_{side}_device"] = len(devices)
            devices.append(
                {"name": name, "index": len(devices), "hostapi": len(apis), "default_samplerate": 48000.0}
                | {"max_input_channels": 0, "max_output_channels": 0}
                | {f"max_{side}_channels": 2, f"default_low_{side}_latency": latency_s}
            )
        apis.append(api)
    module = SimpleNamespace(
        _initialized=1,
        query_devices=lambda: devices,
        query_hostapis=lambda: apis,
        default=SimpleNamespace(device=(apis[0]["default_input_device"], apis[0]["default_output_device"])),
        _ffi=SimpleNamespace(cast=lambda *_: None),
        _StreamBase=lambda _, **arguments: opened.append(arguments) or SimpleNamespace(start=list, latency=0.02),
    )
    monkeypatch.setitem(sys.modules, "sounddevice", module)
    return opened


@pytest.mark.parametrize("names", [(None, None), ("realtek", "Speakers (USB)")])
def test_windows_gets_wasapi_by_default_and_by_name(monkeypatch, names):
    pretend(monkeypatch, WINDOWS)
    route = plan_route(portaudio.list_devices(), Live(names[0], None, names[1], None), plays_file=True)
    assert route.mic.system == route.speaker.system == "Windows WASAPI"


@pytest.mark.parametrize(("speaker", "latency_s"), [("Speakers (USB), MME", 0.09), ("Speakers", 0.015)])
def test_no_device_is_asked_for_less_than_its_lowest_latency(monkeypatch, speaker, latency_s):
    opened = pretend(monkeypatch, WINDOWS)
    route = plan_route(portaudio.list_devices(), Live(None, None, speaker, None), plays_file=True)
    portaudio.Stream(route.speaker, "speaker", 0, SimpleNamespace(address=0), Port(48000, 2, 0.005), 0.015)
    assert opened[0]["latency"] == latency_s


@pytest.mark.parametrize("has_raw_mode", [True, False])
def test_a_windows_microphone_is_opened_raw_where_it_can_be_and_with_both_channels(monkeypatch, has_raw_mode):
    opened, module = pretend(monkeypatch, WINDOWS), sys.modules["sounddevice"]
    open_stream = module._StreamBase

    def open_or_refuse(kind, extra_settings=None, **arguments):
        if extra_settings and not has_raw_mode:
            raise LookupError("Error opening stream: Unanticipated host error")
        return open_stream(kind, option=extra_settings and extra_settings._streaminfo.streamOption, **arguments)

    vars(module).update(
        _StreamBase=open_or_refuse,
        _lib=SimpleNamespace(eStreamOptionRaw="raw"),
        PortAudioError=LookupError,
        WasapiSettings=lambda **_: SimpleNamespace(_streaminfo=SimpleNamespace()),
        check_input_settings=lambda *_, **__: None,
    )
    mic = default_device(portaudio.list_devices(), is_input=True)
    capture = capture_for(mic, None, 1, 0.005)
    portaudio.Stream(mic, "mic", 0, capture, capture.port, 0.015)
    assert [(one["option"], one["channels"]) for one in opened] == [("raw" if has_raw_mode else None, 2)]
    assert capture.mixes


def test_a_build_with_the_pulseaudio_host_api_lists_each_device_once(server, monkeypatch):
    pretend(monkeypatch, NEWER_LINUX)
    monkeypatch.setenv("PULSE_SERVER", server.env["PULSE_SERVER"])
    names = sorted(device.name for device in device_manager.all_devices())
    assert names == sorted([*server.names("sinks"), *server.names("sources"), "USB Audio (hw:1,0)"])


def test_a_build_that_cannot_start_without_a_server_gives_a_remedy(monkeypatch, tmp_path):
    (tmp_path / "sounddevice.py").write_text(NO_SERVER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    portaudio.rescan()
    with pytest.raises(AecError, match="Can't connect to server.*start PulseAudio or PipeWire"):
        portaudio.list_devices()
