"""Clean a recording: python clean_file.py MIC.wav REF.wav OUT.wav"""

import sys

import soundfile
import soxr

import aec


def main(mic_path: str, ref_path: str, out_path: str) -> None:
    mic, rate = soundfile.read(mic_path, dtype="float32")
    ref, ref_rate = soundfile.read(ref_path, dtype="float32")
    soundfile.write(out_path, aec.cancel(mic, soxr.resample(ref, ref_rate, rate), rate), rate)


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
