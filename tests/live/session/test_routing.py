import pytest

from aec import AecError
from aec.config.settings import Live
from aec.live.backends.device import Device, find_device
from aec.live.session.routing import plan_route

INPUTS = ["MacBook Microphone", "BlackHole 2ch", "BlackHole 16ch", "CABLE Output (VB-Audio)", "USB Audio"]
OUTPUTS = ["MacBook Speakers", "BlackHole 2ch", "BlackHole 16ch", "CABLE Input (VB-Audio)", "USB Audio"]
DEVICES = [
    Device(name, is_input, 48000, 2, "Core Audio", index, is_default=index == 0)
    for is_input, names in ((True, INPUTS), (False, OUTPUTS))
    for index, name in enumerate(names)
]


def route(mic=None, ref="2ch", speaker=None, out=None, force=False, devices=DEVICES):
    return plan_route(devices, Live(mic, ref, speaker, out), plays_file=False, force=force)


def test_two_cables_carry_a_call():
    names = [device.name for device in route(speaker="speakers", out="16CH").roles().values()]
    assert names == ["MacBook Microphone", "BlackHole 2ch", "MacBook Speakers", "BlackHole 16ch"]


def test_the_two_sides_of_a_sound_card_are_no_loop():
    assert route(ref="usb", speaker="usb").speaker.name == "USB Audio"


@pytest.mark.parametrize(
    "names",
    [
        {"out": "speakers"},
        {"out": "2ch"},
        {"speaker": "2ch"},
        {"mic": "16ch", "out": "16ch"},
        {"ref": "cable output", "out": "cable input"},
        {"mic": "2ch"},
    ],
)
def test_a_loop_is_refused_unless_forced(names):
    with pytest.raises(AecError, match="--force"):
        route(**names)
    assert route(**names, force=True).mic


def test_its_own_output_is_never_the_microphone():
    with pytest.raises(AecError, match="own output"):
        route(mic="aec_mic", force=True)


@pytest.mark.parametrize(("text", "message"), [("hole", "Give more of the name"), ("yeti", "MacBook Microphone")])
def test_a_name_that_picks_no_single_device_lists_the_choices(text, message):
    with pytest.raises(AecError, match=message):
        find_device(DEVICES, text, is_input=True)


def test_no_device_has_a_remedy():
    with pytest.raises(AecError, match="no microphone. Plug one in"):
        route(devices=[])
