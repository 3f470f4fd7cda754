"""Draws the README's picture from the sample call.

python -m benchmarks.picture docs/before-after.png
"""

import sys

import soundfile
from matplotlib.figure import Figure

from aec.common.resources import data_folder
from benchmarks import systems

TITLES = {"none": "Microphone", "aec3": "WebRTC AEC3", "aec": "subband-aec"}


def main(path: str) -> None:
    (mic, rate), (ref, _) = (soundfile.read(data_folder("samples") / f"{name}.wav") for name in ("mic", "ref"))
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    rows = figure.subplots(len(TITLES), sharex=True)
    for axes, (system, title) in zip(rows, TITLES.items(), strict=True):
        out = systems.run(system, mic, ref, rate)
        axes.specgram(out + 1e-9, NFFT=512, Fs=rate, noverlap=384, vmin=-105, vmax=-45, cmap="magma")
        axes.set(ylabel=title, yticks=[], ylim=(0, 6000), xlim=(0, len(mic) / rate))
    rows[0].secondary_xaxis("top").set_xticks([4.75, 13.5], ["Echo of the far end alone", "Someone talks over it"])
    rows[-1].set_xlabel("Seconds")
    figure.savefig(path, dpi=95)


if __name__ == "__main__":
    main(sys.argv[1])
