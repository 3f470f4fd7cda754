"""Reads from an engine how its call is going. Python, C and JavaScript all take their statistics from here."""

import math

from aec.dsp.alignment.drift import drift_ppm
from aec.dsp.engine import Engine
from aec.dsp.multiband.fir import peak_tap
from aec.dsp.recovery import diagnosis, states
from aec.native import State, entry, kernel

IDLE, SEARCHING, CANCELLING = range(3)
# A problem is one of the causes in `diagnosis`, or one of these, which say more than OUT_OF_REACH or UNKNOWN does.
LATE_REFERENCE, UNDER_FIXED_DELAY, PAST_TAIL, PAST_SEARCH, WILD_DRIFT = range(diagnosis.CAUSES, diagnosis.CAUSES + 5)

EARLY_MS = 1.0  # An echo whose peak is this close to its reference begins before the reference.
HOLD_MARGIN_MS, SEARCH_MARGIN_MS = 20, 200  # Advised on top of what was measured.
WILD_DRIFT_PPM = 1000.0


class Figures(State):
    """The first five are as in `Stats`. This state holds only numbers, so that C can keep one on its stack."""

    erle_db: float
    delay_ms: float
    drift_ppm: float
    echo_found: bool
    state: int
    problem: int
    measured_ms: int  # The two numbers in the sentence about an echo that is out of reach.
    advised_ms: int
    held_delay_ms: float  # `delay_ms` as the filter sees it, after the microphone was held back.
    late_ms: float  # By how much the reference comes after its echo in that held microphone, or 0 if it is not late.


def figures_of(engine: Engine) -> Figures:
    figures = Figures()
    read_figures(engine, figures)
    return figures


@entry
def read_figures(engine: Engine, figures: Figures) -> None:
    """Fill `figures`, which must be all zeros. The engine may be running on another thread."""
    linear, d, state = engine.linear, engine.recovery.diagnosis, engine.recovery.state
    heard, left, found = d.heard, d.output, states.has_echo(state)
    if heard > 0 and left > 0:
        figures.erle_db = 10 * math.log10(heard / left)
    peak = peak_tap(linear.filter.main.fir) if found else 0
    figures.held_delay_ms = 1000 * (linear.filter.line.delay + peak - linear.lookahead) / linear.rate
    figures.delay_ms = figures.held_delay_ms - _hold_ms(engine) * found
    figures.drift_ppm, figures.echo_found = drift_ppm(linear.tracker), found
    works = states.is_proven(state) or heard > 2 * left
    if found and works and not (d.is_frozen_for_long or d.leaks):
        figures.state = CANCELLING
    else:
        figures.state = SEARCHING if heard > 0 or linear.levels.ref > 0 else IDLE
    _find_problem(engine, figures)


@kernel
def _find_problem(engine: Engine, figures: Figures) -> None:
    linear, d = engine.linear, engine.recovery.diagnosis
    figures.problem, fixed_ms = d.cause, 1000 * linear.fixed_delay / linear.rate
    if figures.problem == diagnosis.OUT_OF_REACH:
        delay_ms = 1000 * (d.out_of_reach_delay - linear.lookahead) / linear.rate
        figures.late_ms = max(-delay_ms, 0.0)
        _advise(engine, figures, delay_ms, fixed_ms)
    elif figures.problem == diagnosis.UNKNOWN and figures.echo_found and figures.held_delay_ms < fixed_ms + EARLY_MS:
        _advise(engine, figures, fixed_ms - EARLY_MS, fixed_ms)
    elif figures.problem == diagnosis.UNKNOWN and abs(figures.drift_ppm) > WILD_DRIFT_PPM:
        figures.problem = WILD_DRIFT


@kernel
def _advise(engine: Engine, figures: Figures, delay_ms: float, fixed_ms: float) -> None:
    """Choose the setting that would bring an echo at this delay within reach, and its value."""
    figures.measured_ms = _round_up(_hold_ms(engine) - delay_ms if delay_ms < 0 else delay_ms)
    if delay_ms < 0:
        figures.problem, figures.advised_ms = LATE_REFERENCE, figures.measured_ms + HOLD_MARGIN_MS
    elif delay_ms < fixed_ms:
        figures.problem, figures.advised_ms = UNDER_FIXED_DELAY, max(figures.measured_ms - HOLD_MARGIN_MS, 0)
    elif engine.linear.searches:
        figures.problem, figures.advised_ms = PAST_SEARCH, _round_up(delay_ms - fixed_ms) + SEARCH_MARGIN_MS
    else:
        figures.problem = PAST_TAIL


@kernel
def _hold_ms(engine: Engine) -> float:
    return 1000 * engine.hold / engine.rate


@kernel
def _round_up(milliseconds: float) -> int:
    """To 10 ms. A peak lies a little after the direct sound, so EARLY_MS is taken off first."""
    return max(10 * math.ceil((milliseconds - EARLY_MS) / 10), 10)
