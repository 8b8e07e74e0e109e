"""Measures the C encoder on the emulator."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcs_decoder import Frames, has_rows, read_log, resample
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
_DAY_SECONDS = 86_400
_CHIP_MEGABYTES = (8, 16)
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

    @property
    def _fifo(self) -> int:
        return FIFO_FRAMES if self.config.matrix == stream.ADAPTIVE else 1

    def measure(self, core: str = "cortex-m4", with_log: bool = False) -> dict[str, Any]:
        """Run it on an emulated core, and check the bytes against the host's."""
        if (key := emulator.core_named(core)) is None:
            raise ValueError(f"no core '{core}'; use {', '.join(emulator.CORES)}")
        if with_log and self.config.format == 1:
            raise ValueError(
                "the log needs stream format 2; leave out --format 1, or raise --payload"
            )
        result = emulator.emulate(self.config, self.frames, _SESSION, self._fifo, key)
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
            "frames_per_call": self._fifo,
            "samples": self.frames.size,
            "bits_per_sample": 8 * len(result.stream) / self.frames.size,
            "packets": sum(1 for _ in Frames(result.stream)),
            "compiler_flags": emulator.CORES[key],
            "core": key,
        } | ({"log": self._measure_log(result, key)} if with_log else {})

    def _measure_log(self, alone: emulator.Measurement, core: str) -> dict[str, Any]:
        """Return what the log adds to the encoder alone, on SPI NOR flash with 4 kB sectors."""
        modes: tuple[emulator.LogMode, ...] = ("away", "connected")
        away, connected = (
            emulator.emulate(self.config, self.frames, _SESSION, self._fifo, core, mode)
            for mode in modes
        )
        if any(
            _rows(read_log(run.stream).stream) != _rows(alone.stream) for run in (away, connected)
        ):
            raise ValueError(
                "the emulated log holds other packets than were made; please report this"
            )
        used = len(away.stream.rstrip(b"\0").rstrip(b"\xff"))  # memory that was never erased is 0
        state = connected.state_bytes - alone.state_bytes - connected.log_buffer_bytes
        top, bottom = self.config.signal.rate
        day = _DAY_SECONDS * top / bottom / len(self.frames)  # in lengths of this trial
        per_day, raw_per_day = day * used, day * self.frames.size * self.config.signal.adc_bits / 8
        return {
            "instructions_per_sample": (connected.instructions - alone.instructions)
            / self.frames.size,
            "storing_instructions_per_sample": (away.instructions - alone.instructions)
            / self.frames.size,
            "flash_bytes": connected.log_flash_bytes,
            "ram_bytes": state + connected.stack_bytes - alone.stack_bytes,
            "buffer_bytes": connected.log_buffer_bytes,
            "space_percent": 100 * (used / len(alone.stream) - 1),
            "bytes_per_day": per_day,
            "days": {f"{size} MB": (size << 20) / per_day for size in _CHIP_MEGABYTES},
            "raw_days": {f"{size} MB": (size << 20) / raw_per_day for size in _CHIP_MEGABYTES},
        }


def _rows(packets: bytes) -> list[bytes]:
    """Return the packets of rows, without what depends on the session, which the log chooses."""
    return [p[stream.KEY_BYTES : -stream.CHECKSUM_BYTES] for p in Frames(packets) if has_rows(p)]
