"""Runs the programs that a user of the C library or the npm package has, and says what Python gives for a call."""

import os
import shutil
import subprocess
import sys
import tomllib
from functools import cache
from pathlib import Path

import numpy as np

import aec
from aec.common.audio import as_int16
from simulation.calls import call
from simulation.sources import far_speech, near_speech
from tests.live.command import lacks

ROOT, HERE = Path(__file__).parents[2], Path(__file__).parent
VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
PRESETS, RATES = ("default", "denoise", "linear"), (8000, 16000, 24000, 32000, 44100, 48000)
OWN_PRESET = 'Büro "2" \\n %s??='  # Its characters mean something to C, to printf and to JavaScript.
OWN_SETTINGS = "# Für den Flur\ndelay:\n  hold_mic_ms: 30\n  max_ms: 300\ngain:\n  target_dbfs: -20\n"
_OWN_OVERRIDES = {"delay.hold_mic_ms": 30, "delay.max_ms": 300, "gain.target_dbfs": -20}


def need(*programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        lacks(f"the programs {', '.join(missing)}")


def run(*command, **options):
    """Return what it printed, as bytes."""
    need(command[0])
    done = subprocess.run(list(map(str, command)), **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options)
    assert done.returncode == 0, (done.stderr or done.stdout).decode(errors="replace")
    return done.stdout


def sdk_command(folder, *arguments, **environment):
    command, environment = [sys.executable, "-m", "tools.sdk", *arguments], {"PYTHONPATH": str(ROOT), **environment}
    return subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, text=True)


@cache
def short_call(rate=16000, channels=1, sample_type=np.float32, seconds=3, delay_ms=80):
    """The microphone and the reference. The user joins in for the last second."""
    ref = far_speech(seconds, rate)
    if channels == 2:
        ref = np.column_stack([ref, near_speech(seconds, rate)[::-1]])
    scene = call(rate=rate, ref=ref, voice_from_s=seconds - 1, delay_ms=delay_ms, noise_db=-35)
    return tuple(as_int16(sound) if sample_type is np.int16 else sound for sound in (scene.mic, scene.ref))


def python_canceller(preset="default", rate=16000, channels=1):
    config = aec.load_config("default", _OWN_OVERRIDES) if preset == OWN_PRESET else preset
    return aec.EchoCanceller(rate, config, channels)
