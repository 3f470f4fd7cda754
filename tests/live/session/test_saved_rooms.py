import shutil
from pathlib import Path

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from aec.dsp.control.echo_path import EchoPath
from aec.live.backends.device import Device
from aec.live.session.mic_hold import LEAST_LEAD_S, MOST_HOLD_S, hold_for
from aec.live.session.routing import Route
from aec.live.session.saved_rooms import SavedRooms

PATH = EchoPath(np.float32([[0, 0.5, 0.25]]), 16000, 0.02, 0.01)


def route(mic="mic", ref="speaker.monitor", index=0):
    return Route(*(Device(name, True, 48000, 1, "PulseAudio", index) for name in (mic, ref)), None, None)


def test_each_pair_has_its_own_room_whatever_its_index(tmp_path):
    SavedRooms(tmp_path).save(route(), PATH)
    later = SavedRooms(tmp_path)
    np.testing.assert_array_equal(later.load(route(index=7)).taps, PATH.taps)
    assert later.load(route(mic="../headset")) is None and later.load(route(ref="hdmi.monitor")) is None


def test_a_room_that_version_1_saved_is_found_under_the_same_name(tmp_path):
    shutil.copy(Path(__file__).parents[2] / "room-1.json", tmp_path / "8e4e162acb6805d1.json")
    assert SavedRooms(tmp_path).load(route()).taps.any()


def test_a_folder_that_cannot_be_written_costs_one_message_and_the_run_still_remembers(tmp_path, caplog):
    (tmp_path / "file").touch()
    rooms = SavedRooms(tmp_path / "file" / "rooms")
    for _ in range(2):
        rooms.save(route(), PATH)
    assert rooms.load(route()) is PATH
    assert len(caplog.messages) == 1 and "not saved" in caplog.text


@settings(derandomize=True)
@given(st.floats(-0.25, 1), st.floats(-0.04, 0))
def test_in_a_known_room_the_reference_leads_and_the_microphone_waits_only_if_it_must(delay_s, least_s):
    hold_s = hold_for(PATH._replace(delay_s=delay_s), least_s)
    assert least_s <= hold_s <= MOST_HOLD_S and delay_s + hold_s > LEAST_LEAD_S
    assert hold_s == least_s or delay_s + hold_s < 0.01
