"""Measures the C encoder on the emulator."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcs_decoder import Frames, resample
from ecgcs_encoder import Config, stream
from ecgcs_sim.adc import digitise
from ecgcs_sim.fast_encoder import FastEncoder
from ecgcs_sim.firmware import emulator

from ..codec.encoding import configure_adc
from ..options import Adc, Settings
from ..recording import example

FIFO_FRAMES = 16  # half of a MAX30003's FIFO
_DEFAULT_SECONDS = 300
_DENSE_SAMPLES = 10_240  # the limit for a dense matrix, at thousands of instructions a sample
_CHANNEL_SHIFT = 9973  # samples between one channel's copy of the ECG and the next one's
_SESSION = 0x9E3779B9  # an arbitrary session number, like the random one that firmware should give


@dataclass(frozen=True)
class Trial:
    """The bundled ECG, as one sensor would sample and encode it."""

    config: Config
    frames: NDArray[np.int32]

    @staticmethod
    def of(adc: Adc, settings: Settings, seconds: float | None = None) -> "Trial":
        """Sample the bundled ECG. Further channels carry the same ECG, shifted in time."""
        config = configure_adc(adc, settings)
        channels = len(adc.lead)
        ecg = example()
        mv = resample(ecg.mv[:, 0], ecg.fs, adc.fs)
        is_dense = stream.BERNOULLI <= config.matrix <= stream.DCT
        max_samples = _DENSE_SAMPLES if is_dense else len(ecg.mv)
        wanted = round((seconds or _DEFAULT_SECONDS) * adc.fs)
        count = max(config.window, min(max_samples // channels, wanted))
        table = np.stack([np.roll(mv, _CHANNEL_SHIFT * c)[:count] for c in range(channels)], axis=1)
        return Trial(config, digitise(table, np.array([adc.gain]), np.array([adc.baseline])))

    def measure(self, core: str = "cortex-m4") -> dict[str, Any]:
        """Run it on an emulated core, and check the bytes against the host's."""
        if (key := emulator.core_named(core)) is None:
            raise ValueError(f"no core '{core}'; use {', '.join(emulator.CORES)}")
        fifo = FIFO_FRAMES if self.config.matrix == stream.ADAPTIVE else 1
        result = emulator.emulate(self.config, self.frames, _SESSION, fifo, key)
        host = FastEncoder(self.config, _SESSION)
        if result.stream != host.push(self.frames).data + host.flush().data:
            raise ValueError(
                "the emulated encoder gave other bytes than the host; please report this"
            )
        return {
            "instructions_per_sample": result.instructions / self.frames.size,
            "worst_call_instructions": result.worst_push,
            "flash_bytes": result.flash_bytes,
            "ram_bytes": result.state_bytes + result.stack_bytes,
            "state_bytes": result.state_bytes,
            "stack_bytes": result.stack_bytes,
            "frames_per_call": fifo,
            "samples": self.frames.size,
            "bits_per_sample": 8 * len(result.stream) / self.frames.size,
            "packets": sum(1 for _ in Frames(result.stream)),
            "compiler_flags": emulator.CORES[key],
            "core": key,
        }
