import re
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aec import AecError
from aec.config.settings import Live
from aec.live.backends.device import Device, find_device
from aec.live.session import cables
from aec.live.session.routing import NoReference, plan_route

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


def windows(*cables, default_mic="Microphone Array (Realtek)"):
    inputs = ["Stereo Mix (Realtek)", "Microphone Array (Realtek)", *(source for _, source in cables)]
    outputs = ["Speakers (Realtek)", *(output for output, _ in cables)]
    devices = [
        Device(name, is_input, 48000, 2, "Windows WASAPI", 0, is_default=name in (default_mic, outputs[0]))
        for is_input, names in ((True, inputs), (False, outputs))
        for name in names
    ]
    return devices + [Device(f"Loopback of {n}", True, 48000, 2, "Windows WASAPI", -1, monitor_of=n) for n in outputs]


def plain_route(devices, **names):
    return plan_route(
        devices, Live(*map(names.get, ("mic", "ref", "speaker", "out_device"))), plays_file=False, finds_cable=True
    )


VB_OUTPUT = "CABLE Output (VB-Audio Virtual Cable)"
VB = ("CABLE Input (VB-Audio Virtual Cable)", VB_OUTPUT)
VB_16 = ("CABLE In 16ch (VB-Audio Virtual Cable)", VB_OUTPUT)
VB_TRANSLATED = ("Lautsprecher (2- VB-Audio Virtual Cable)", VB_OUTPUT)
VB_A = ("CABLE-A Input (VB-Audio Cable A)", "CABLE-A Output (VB-Audio Cable A)")


@pytest.mark.parametrize("installed", [[VB], [VB_16, VB], [VB_A, VB], [VB_TRANSLATED], [VB_A]])
def test_the_plainest_cable_is_found_with_its_other_end_even_if_that_is_the_default_microphone(installed):
    devices = windows(*installed, default_mic=installed[-1][1])
    found = plain_route(devices)
    assert (found.out.name, cables.far_end(devices, found.out).name) == installed[-1]
    assert (found.mic.name, found.ref.name) == ("Microphone Array (Realtek)", "Loopback of Speakers (Realtek)")


def test_the_cable_stays_when_a_plainer_one_is_installed():
    devices, first = windows(VB, VB_A), plain_route(windows(VB_A))
    assert plan_route(devices, Live(None, None, None, None), False, finds_cable=True, last=first).out.name == VB_A[0]


def test_a_cable_that_is_named_as_the_microphone_is_not_also_the_output():
    assert plain_route(windows(VB, VB_A), mic="CABLE Output").out.name == VB_A[0]
    assert plain_route(windows(VB), mic="CABLE Output").out is None


def test_the_documented_two_cable_command_means_the_same_beside_loopbacks():
    found = plain_route(windows(VB, VB_A), ref="CABLE Output", speaker="Speakers", out_device="CABLE-A Input")
    assert [device.name for device in found.roles().values()][1:] == [VB_OUTPUT, "Speakers (Realtek)", VB_A[0]]


def test_a_loopback_is_never_the_microphone():
    with pytest.raises(AecError, match="cannot be the microphone"):
        plain_route(windows(VB), mic="Speakers")


@settings(derandomize=True, max_examples=300)
@given(st.data())
def test_no_route_that_is_planned_has_a_loop(data):
    devices = windows(VB, VB_16, VB_A)
    inputs, outputs = (st.sampled_from([d.name for d in devices if d.is_input == side]) for side in (True, False))
    defaults = data.draw(inputs.filter(lambda name: "Loopback" not in name)), data.draw(outputs)
    devices = [replace(device, is_default=device.name in defaults) for device in devices]
    roles = {"mic": inputs, "ref": inputs, "speaker": outputs, "out_device": outputs}
    try:
        found = plain_route(devices, **data.draw(st.fixed_dictionaries({}, optional=roles)))
    except NoReference as error:
        found = error.route
    except AecError:
        return

    def wire(device):
        return re.search(r"\((.*)\)", device.name)[1] if "VB-" in device.name else device.monitor_of or device.name

    assert not found.out or wire(found.out) not in [wire(source) for source in (found.mic, found.ref) if source]
    assert not found.speaker or wire(found.speaker) != wire(found.ref)
