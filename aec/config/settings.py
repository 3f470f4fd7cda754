"""Every setting, with its type, range and meaning. The values are in configs/default.yaml."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

MAX_TAIL_MS = 1000
MAX_TAPS = 65536
STRENGTH_WORDS = {"off": 0.0, "gentle": 0.5, "normal": 1.0, "strong": 1.5}


def _about(description: str) -> Meta:
    return Meta(description=description)


class Filter(Struct, frozen=True):
    algorithm: Annotated[
        Literal["nlms", "nsaf", "pnsaf", "pfbs-pnsaf", "auto-pfbs-pnsaf", "l1-qnsaf", "a-l1-qnsaf"],
        _about("The update rule."),
    ]
    tail_ms: Annotated[float, Meta(gt=0, le=MAX_TAIL_MS), _about("How long an echo the filter models.")]
    taps: Annotated[
        Annotated[int, Meta(ge=1, le=MAX_TAPS)] | None,
        _about("The same length in samples (M). Whichever of the two is set last counts."),
    ]
    subbands: Annotated[int, Meta(ge=1, le=64), _about("Subbands, and samples between updates (N). `nlms` has one.")]
    step_size: Annotated[float, Meta(gt=0, lt=2), _about("The step (μ). Step control scales it down from here.")]
    regularization: Annotated[
        Annotated[float, Meta(ge=0, le=1e6)] | Literal["auto"],
        _about("Added to each band's norm (δ). `auto` is the paper's rule for speech, on a running power."),
    ]
    proportionate_rule: Annotated[
        Literal["ipnlms", "pnlms"], _about("The gain rule of the PNSAF family: the paper's first or its second.")
    ]
    zeta: Annotated[float, Meta(ge=-1, lt=1), _about("`ipnlms`: from uniform gains at -1 toward proportionate (ζ).")]
    epsilon: Annotated[float, Meta(ge=0, le=1), _about("`ipnlms`: guards its division (ε).")]
    rho: Annotated[float, Meta(gt=0, le=1), _about("`pnlms`: the smallest gain, against the largest (ρ).")]
    gamma: Annotated[float, Meta(gt=0, le=1), _about("`pnlms`: lets an all-zero filter start (γ).")]
    threshold: Annotated[float, Meta(ge=0, le=1), _about("The weight of the penalty (β), where it is fixed.")]
    threshold_floor: Annotated[
        float, Meta(ge=0, le=1), _about("The floor under an adapted β's numerator (τ, or δmin).")
    ]
    penalty: Annotated[Literal["l1", "reweighted-l1", "l0"], _about("The penalty of the proximal step.")]
    penalty_knee: Annotated[
        float,
        Meta(gt=0, le=1e3),
        _about("The tap size at which `reweighted-l1` and `l0` stop counting a tap as small."),
    ]

    @property
    def bands(self) -> int:
        return 1 if self.algorithm == "nlms" else self.subbands


class Highpass(Struct, frozen=True):
    cutoff_hz: Annotated[
        float,
        Meta(ge=0, le=1000),
        _about("Removes rumble and DC from both inputs. 0 is off. Files get them back at 70 and under."),
    ]


class Delay(Struct, frozen=True):
    search: Annotated[bool, _about("Find the echo's delay, and follow it when it jumps.")]
    max_ms: Annotated[float, Meta(ge=10, le=5000), _about("How far past `fixed_ms` the search looks.")]
    fixed_ms: Annotated[
        float, Meta(ge=0, le=5000), _about("Delay the reference by this much. Keep it under the echo's delay.")
    ]
    hold_mic_ms: Annotated[
        float, Meta(ge=0, le=1000), _about("Hold the microphone back, for a reference that comes after its echo.")
    ] = 0


class Drift(Struct, frozen=True):
    enabled: Annotated[bool, _about("Follow a difference between the loudspeaker's clock and the microphone's.")]


class StepControl(Struct, frozen=True):
    enabled: Annotated[bool, _about("Slow the filter while the near end talks, and speed it when the room changes.")]


class LateTail(Struct, frozen=True):
    enabled: Annotated[bool, _about("Update the late taps once a block, which makes a long tail cheap.")]
    start_ms: Annotated[
        float, Meta(ge=16, le=MAX_TAIL_MS), _about("The taps before this get the paper's update, every N samples.")
    ]
    max_ms: Annotated[
        float,
        Meta(ge=0, le=MAX_TAIL_MS),
        _about("The tail may grow to this length where echo is found. 0 keeps it to `filter.tail_ms`."),
    ] = MAX_TAIL_MS


class Suppressor(Struct, frozen=True):
    strength: Annotated[
        Annotated[float, Meta(ge=0, le=2)] | Literal["off", "gentle", "normal", "strong"],
        _about("Trades echo against voice. `off` is 0, `gentle` 0.5, `normal` 1 and `strong` 1.5."),
    ]
    comfort_noise: Annotated[bool, _about("Refill what is suppressed with noise like the room's own.")]

    @property
    def amount(self) -> float:
        return STRENGTH_WORDS[self.strength] if isinstance(self.strength, str) else self.strength


class Noise(Struct, frozen=True):
    reduction_db: Annotated[
        float, Meta(ge=0, le=60), _about("How far the room's noise may be turned down. 0 is off.")
    ] = 0


class Gain(Struct, frozen=True):
    target_dbfs: Annotated[
        Annotated[float, Meta(ge=-40, le=-6)] | None,
        _about("Bring the near end's speech to this RMS level, slowly. null is off."),
    ] = None


class Live(Struct, frozen=True):
    mic: Annotated[str | None, _about("The microphone, by part of its name.")]
    ref: Annotated[str | None, _about("The input that carries what the loudspeaker should play, or plays.")]
    speaker: Annotated[str | None, _about("The loudspeaker.")]
    out_device: Annotated[str | None, _about("The output that receives the cleaned microphone.")]


class Config(Struct, frozen=True):
    """A complete, checked set of settings. `aec.load_config` makes one."""

    filter: Filter
    highpass: Highpass
    delay: Delay
    drift: Drift
    step_control: StepControl
    late_tail: LateTail
    suppressor: Suppressor
    live: Live
    noise: Noise = Noise()
    gain: Gain = Gain()

    @property
    def uses_network(self) -> bool:
        """Noise reduction and gain control need the suppressor's network, even where it is to leave the echo alone."""
        return self.suppressor.amount > 0 or self.noise.reduction_db > 0 or self.gain.target_dbfs is not None
