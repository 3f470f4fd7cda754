"""Calls on the demonstration page in headless Chromium, in the simulated room.

python -m tools.sdk web --out dist
python -m benchmarks.live.demo_page dist/web [--server pipewire] [--calls 5] [--screenshot page.png]
"""

import argparse
from pathlib import Path

import numpy as np

from simulation.browser import TRACKS, demonstration_call, open_page
from simulation.live_room import Room
from simulation.sound_server import SoundServer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--server", choices=["pulseaudio", "pipewire"], default="pulseaudio")
    parser.add_argument("--calls", type=int, default=5, help="each in another room")
    parser.add_argument("--width", type=int, default=900, help="of the window, in pixels")
    parser.add_argument("--screenshot", type=Path, help="of the page after the last call")
    arguments, calls = parser.parse_args(), []
    for seed in range(arguments.calls):
        with SoundServer(arguments.server) as server, open_page(arguments.folder, "demo/", server.env) as page:
            page.set_viewport_size({"width": arguments.width, "height": 700})
            calls.append(demonstration_call(page, Room(server, seed=seed)))
            if arguments.screenshot:
                page.screenshot(path=arguments.screenshot, full_page=True)
    for track in TRACKS:
        for measure in calls[0][track]:
            values = [call[track][measure] for call in calls]
            print(f"{track:9}{measure:6}{np.median(values):7.2f}  ({min(values):.2f} to {max(values):.2f})")


if __name__ == "__main__":
    main()
