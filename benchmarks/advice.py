"""Checks the advice of `aec compare` on real recordings: what AECMOS says of each run that it would recommend.

python -m benchmarks.advice FOLDER [--no-align]
"""

import argparse
from pathlib import Path

import numpy as np

from aec.config.settings import Config
from aec.media.streams import ArraySource
from aec.offline.call import Call, Method
from aec.offline.checks.messages import Names
from aec.offline.compare.advice import BASELINE, recommended
from aec.offline.compare.rating import rate_all
from aec.offline.compare.variants import expand
from benchmarks import measures, recordings

TALKS = {"farend?singletalk": "st", "doubletalk": "dt"}
TRIED = (
    "auto-pfbs-pnsaf linear default denoise",
    "suppressor.strength=0.25,0.5,1.5,2",
    "suppressor.comfort_noise=false",
    "noise.reduction_db=10,60",
    "filter.step_size=0.3",
    "filter.tail_ms=64,500",
    "filter.algorithm=nsaf",
    "highpass.cutoff_hz=300",
)


def changes(
    mic: np.ndarray, ref: np.ndarray, rate: int, talk: str, method: Method, configs: dict[str, Config]
) -> dict[str, np.ndarray]:
    """For each run that would be recommended if it alone met the baseline: its two ratings, less the baseline's."""
    call = Call(ArraySource(mic[:, None], rate), ArraySource(ref[:, None], rate), method, Names())
    ratings = rate_all(call, configs)

    def mos(name: str) -> np.ndarray:
        out = np.concatenate([step.out[:, 0] for step in call.steps(configs[name])])
        return np.array(measures.mos(mic, ref, out, talk, rate))

    winners = {recommended({BASELINE: ratings[BASELINE], name: rating}) for name, rating in ratings.items()}
    return {name: mos(name) - mos(BASELINE) for name in sorted(winners - {BASELINE})}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="of AEC Challenge recordings")
    parser.add_argument("--no-align", action="store_true", help="as a live call would run")
    arguments = parser.parse_args()
    folder, method = arguments.folder, Method(aligns=not arguments.no_align)
    configs = {name: config for words in TRIED for name, config in expand(words.split(), {}).items()}
    clips, worst = 0, 0.0
    for pattern, talk in TALKS.items():
        for clip, mic, ref, rate in recordings.pairs(folder, pattern):
            clips += 1
            for name, (echo, voice) in changes(mic, ref, rate, talk, method, configs).items():
                print(f"{clip:12}{name:32}echo {echo:+.2f}, voice {voice:+.2f}", flush=True)
                worst = min(worst, echo, voice)
    print(f"{len(configs) - 1} runs on each of {clips} clips. The most that a rating falls: {-worst:z.2f}")


if __name__ == "__main__":
    main()
