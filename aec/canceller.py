"""The streaming echo canceller."""

import threading
from ctypes import c_int64
from typing import Any, NoReturn, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aec.common.audio import (
    FLOAT32,
    INT16,
    as_array,
    as_float,
    as_int16,
    check_channels,
    check_mic,
    check_rate,
    check_ref,
)
from aec.common.locks import NonReentrantLock
from aec.common.pcm import Pcm, PcmReader, is_pcm
from aec.config import ConfigSource, load_config
from aec.config.settings import Config
from aec.dsp.control.echo_path import give_path, proven_path
from aec.dsp.engine import Engine, run_at
from aec.errors import AecError, CopyError
from aec.native.kernels import c_function
from aec.native.spans import pointer_to, view_of
from aec.room import Room, RoomSource, path_in
from aec.stats import Stats, engine_stats


class EchoCanceller:
    """Removes the loudspeaker's sound from a microphone, a block at a time.

    `config` is a preset's name, a YAML file's path, or the result of `load_config`. `room` is a
    `Room` or its file's path. Use one canceller for each call. Any thread may use it: `process`,
    `reset`, `echo_path` and `voice_probability` wait for a `process` on another, and the rest never wait.
    """

    def __init__(
        self, sample_rate: int, config: ConfigSource = "default", ref_channels: int = 1, room: RoomSource | None = None
    ) -> None:
        self._rate, self._channels = check_rate(sample_rate), check_channels(ref_channels)
        self._config = load_config(config)
        self._remembered = None if room is None else path_in(room)
        # Guards the engine. A signal handler may re-enter it, since Python never runs one while its thread is in a
        # kernel.
        self._lock = threading.RLock()
        # Reading PCM takes several steps, and a handler must not come between them.
        self._reading_pcm = NonReentrantLock()
        self.reset()
        self._run = c_function(run_at)

    @overload
    def process(self, mic: Pcm, ref: ArrayLike) -> bytes: ...  # type: ignore[overload-overlap]

    @overload
    def process(self, mic: ArrayLike, ref: ArrayLike) -> NDArray[Any]: ...

    def process(self, mic: ArrayLike, ref: ArrayLike) -> NDArray[Any] | bytes:
        """Return `mic` without the echo of `ref`, in the same length and sample type.

        `mic` is (n,) and `ref` is (n,) or (n, channels), for any n, as float, int16 or 16-bit PCM
        bytes. The result does not depend on how a call is cut into blocks. The work is done without the GIL.
        """
        if (
            type(mic) is type(ref) is np.ndarray
            and mic.dtype is ref.dtype is FLOAT32
            and mic.ndim == ref.ndim == self._channels == 1
            and (size := len(mic)) == len(ref)
        ):  # The usual block, which needs no conversion, in as few steps as Python allows.
            out = np.empty(size, FLOAT32)
            try:
                with self._lock:
                    engine = self._engine  # Held here, so that a signal handler's reset cannot free it.
                    self._run(engine.pointer, view_of(mic), view_of(ref), view_of(out), c_int64(size))
                return out
            except TypeError:  # An array is read-only, or has gaps.
                pass
        with self._lock:
            if is_pcm(mic) or is_pcm(ref):
                return self._reading_pcm.run(self._process_pcm, mic, ref)
            return self._process_arrays(mic, ref)

    def reset(self) -> None:
        """Forget the call so far, but not a room that was given."""
        engine = self._new_engine()
        give_path(engine, self._remembered)
        with self._lock:
            self._engine, self._readers = engine, (PcmReader(1), PcmReader(self._channels))

    @property
    def config(self) -> Config:
        return self._config

    @property
    def sample_rate(self) -> int:
        return self._rate

    @property
    def latency_samples(self) -> int:
        """The output lags the microphone by exactly this."""
        return self._engine.latency

    @property
    def echo_path(self) -> NDArray[np.float32]:
        """A copy of the full-band taps, tap 0 first: (taps,), or (taps, 2) for a stereo reference.

        They apply to the reference after its delay, at `filter_rate`.
        """
        with self._lock:
            path = self._engine.linear.path()
        return path[0] if self._channels == 1 else path.T.copy()

    @property
    def filter_rate(self) -> int:
        """The rate of `echo_path`: the sample rate, but at most 16 kHz while the suppressor is on."""
        return self._engine.linear.rate

    @property
    def stats(self) -> Stats:
        return engine_stats(self._engine)

    @property
    def voice_probability(self) -> float | None:
        """From 0 to 1: that the block just returned holds the near end's voice. None without the suppressor."""
        with self._lock:
            return self._engine.voice_probability if self._engine.suppresses else None

    @property
    def room(self) -> Room | None:
        """The last echo path that worked, for another canceller to start from. None before there is one."""
        path = proven_path(self._engine)
        return Room(path) if path else None

    def __reduce__(self) -> NoReturn:
        raise CopyError

    def _new_engine(self) -> Engine:
        return Engine(self._config, self._rate, self._channels)

    def _process_arrays(self, mic: ArrayLike, ref: ArrayLike) -> NDArray[Any]:
        mic = as_array(mic, "mic")
        near, far = as_float(mic, "mic"), as_float(ref, "ref")
        if near.ndim != 1 or far.shape != near.shape or self._channels != 1:
            self._check_shapes(near, far)
            near, far = near.reshape(-1), far.reshape(-1)
        out: NDArray[np.float32] = np.empty(near.size, FLOAT32)
        engine = self._engine  # Held here, so that a signal handler's reset cannot free it.
        self._run(engine.pointer, pointer_to(near), pointer_to(far), pointer_to(out), c_int64(near.size))
        if mic.ndim != 1:
            out = out.reshape(mic.shape)
        return as_int16(out) if mic.dtype == INT16 else out.astype(mic.dtype, copy=False)

    def _process_pcm(self, mic: ArrayLike, ref: ArrayLike) -> NDArray[Any] | bytes:
        """If both chunks are cut inside a sample, one may hold a whole sample more.

        That sample waits for the next call.
        """
        mic_reader, ref_reader = self._readers
        near, far = mic_reader.peek(mic, "mic"), ref_reader.peek(ref, "ref")
        is_cut = mic_reader.is_cut(mic) or ref_reader.is_cut(ref)
        if is_pcm(mic) and is_pcm(ref) and is_cut and abs(len(near) - len(far)) == 1:
            near, far = near[: len(far)], far[: len(near)]
        out = self.process(near, far)
        mic_reader.consume(mic, len(out))
        ref_reader.consume(ref, len(out))
        return out.tobytes() if is_pcm(mic) else out

    def _check_shapes(self, mic: NDArray[Any], ref: NDArray[Any]) -> None:
        check_mic(mic)
        check_ref(ref, self._channels)
        if len(ref) != len(mic):
            raise AecError(f"mic has {len(mic)} samples and ref has {len(ref)}. Give blocks of the same length.")
