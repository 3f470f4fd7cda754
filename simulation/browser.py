"""Headless Chromium, with a folder served to it, as a user of the npm package or its demonstration page has them."""

import base64
import io
import shutil
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import soundfile
from playwright.sync_api import Page, sync_playwright

from simulation.live_room import Room
from simulation.signals import Array, erle_db
from simulation.sound_server import RATE
from simulation.sources import near_speech
from simulation.voice_rating import find_voice, voice_pesq

TRACKS = ("plain", "browser", "ours")
LEARNING_S, TALK_FROM_S, VOICE_S = 3, 9, 7  # In the demonstration's call of 18 s.
_AS_BASE64 = """async audio => {
    const reader = new FileReader();
    reader.readAsDataURL(await (await fetch(audio.src)).blob());
    await new Promise(resolve => reader.onload = resolve);
    return reader.result.split(",")[1];
}"""


class _QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_: object) -> None:
        pass


@contextmanager
def open_page(folder: Path, path: str, env: Mapping[str, str] | None = None, allows_mic: bool = True) -> Iterator[Page]:
    """With a sound server's `env`, the page has that server's speaker and microphone."""
    handler = partial(_QuietHandler, directory=str(folder))
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as site, sync_playwright() as playwright:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--disable-gpu", "--disable-quic", *["--deny-permission-prompts"] * (not allows_mic)],
            ignore_default_args=["--mute-audio"],
            env=None if env is None else dict(env),
        )
        try:
            page = browser.new_page(permissions=["microphone"] * allows_mic)
            page.goto(f"http://127.0.0.1:{site.server_port}/{path}")
            yield page
        finally:
            browser.close()
            site.shutdown()


def wait_for_status(page: Page, words: str) -> None:
    page.get_by_role("status").filter(has_text=words).wait_for()


def recording(page: Page, track: str) -> Array:
    """What the demonstration page's player for this track would play."""
    file = base64.b64decode(page.locator(f"#{track} audio").evaluate(_AS_BASE64))
    return soundfile.read(io.BytesIO(file), dtype="float32")[0]


def demonstration_call(page: Page, room: Room) -> dict[str, dict[str, float]]:
    """Do as the page says, from the keyboard. For each track, return the echo removed and the PESQ in double talk."""
    voice = near_speech(VOICE_S, RATE)
    wait_for_status(page, "Ready")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    wait_for_status(page, "Now talk")
    room.say(voice)
    wait_for_status(page, "Done")
    recordings = {track: recording(page, track) for track in TRACKS}
    alone, figures = slice(LEARNING_S * RATE, (TALK_FROM_S - 1) * RATE), {}
    for track, sound in recordings.items():
        start = find_voice(voice, sound, alone.stop)
        figures[track] = {
            "ERLE": erle_db(recordings["plain"][alone], sound[alone]),
            "PESQ": voice_pesq(voice, sound[start : start + voice.size], RATE),
        }
    return figures
