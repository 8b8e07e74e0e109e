"""Cross-compiles the C encoder and runs it on an emulated core."""

import importlib.util
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcs_encoder import Config

from .sources import TEMPLATES, c_files, log_files

_OPTIONS = (
    "-Os -fomit-frame-pointer -ffreestanding -ffunction-sections -fdata-sections -Wl,--gc-sections"
)
CORES = {
    "cortex-m4": f"-target thumb-freestanding-eabi -mcpu=cortex_m4 {_OPTIONS} -nostdlib",
    # These two take division or clz from the compiler's library, which counts as the encoder's.
    "cortex-m0+": f"-target thumb-freestanding-eabi -mcpu=cortex_m0plus {_OPTIONS}",
    "rv32": f"-target riscv32-freestanding -mcpu=generic_rv32+m+c {_OPTIONS}",
}
_ALIASES = {
    "m4": "cortex-m4",
    "m33": "cortex-m4",  # it runs the same instructions
    "m0+": "cortex-m0+",
    "m0plus": "cortex-m0+",
    "rv32imc": "rv32",
    "riscv32": "rv32",
}

_RETURN, _FLASH, _RAM, _STACK_TOP, _INPUT = 0x100, 0x10000, 0x20000000, 0x20200000, 0x30000000
_STACK_BYTES = 4096
_PAINT = 0xA5
_SECTOR_BYTES = 4096

# Whether the sensor with a log only stores its packets, or also sends them.
LogMode = Literal["away", "connected"]


@dataclass(frozen=True)
class Measurement:
    """One run. Instructions are the encoder's own, without the callback's or the caller's."""

    stream: bytes  # or, with a log, the image of its flash
    instructions: int
    worst_push: int
    flash_bytes: int
    state_bytes: int
    stack_bytes: int
    log_flash_bytes: int = 0  # the log's part of `flash_bytes`
    log_buffer_bytes: int = 0  # the part of `state_bytes` that is its queue and one frame


class _Symbol(NamedTuple):
    address: int
    size: int


def core_named(name: str) -> str | None:
    """Return a core's key in CORES, however it is spelt."""
    plain = name.lower().replace("_", "-")
    return plain if plain in CORES else _ALIASES.get(plain.removeprefix("cortex-"))


def require_tools() -> None:
    """Say how to get the compiler and the emulator, if either is missing."""
    if not all(importlib.util.find_spec(name) for name in ("ziglang", "unicorn", "elftools")):
        raise ValueError(
            "measuring needs a cross-compiler and an emulator; "
            "run pip install '.[firmware]' in the ecgcs checkout"
        )


def _build(
    config: Config, core: str, macros: dict[str, int], has_log: bool
) -> tuple[dict[str, tuple[int, bytes]], dict[str, _Symbol]]:
    """Return the sections, as (address, contents), and the symbols."""
    from elftools.elf.elffile import ELFFile

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        harness = ("harness_log.c" if has_log else "harness.c", "harness.ld")
        files = c_files(config) | (log_files() if has_log else {})
        files |= {file: (TEMPLATES / file).read_bytes() for file in harness}
        for file, data in files.items():
            (folder / file).write_bytes(data)
        command = [
            sys.executable,
            "-m",
            "ziglang",
            "cc",
            *CORES[core].split(),
            "-g",
            "-T",
            "harness.ld",
        ]
        command += [f"-D{name}={value}" for name, value in macros.items()]
        command += ["-Wl,-e,run", *(f for f in files if f.endswith(".c")), "-o", "encoder.elf"]
        built = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        if built.returncode:
            raise ValueError(
                f"the cross-compiler failed; reinstall ziglang ({built.stderr.strip()[:300]})"
            )
        with (folder / "encoder.elf").open("rb") as file_:
            elf: Any = ELFFile(file_)
            sections = {
                s.name: (s["sh_addr"], s.data()) for s in elf.iter_sections() if s["sh_addr"]
            }
            symbols = {
                s.name: _Symbol(s["st_value"] & ~1, s["st_size"])
                for s in elf.get_section_by_name(".symtab").iter_symbols()
            }
    return sections, symbols


class _Counter:
    """Counts instructions a basic block at a time; those that an IT block skips count too."""

    def __init__(self, flash: bytes, push: int, flush: int, is_arm: bool) -> None:
        self._is_arm = is_arm
        self._flash, self._push, self._flush = flash, push, flush
        self._sizes: dict[tuple[int, int], int] = {}
        self._call_began: int | None = None
        self._flushing = False
        self.total = self.worst_push = 0

    def on_block(self, _emulator: object, address: int, size: int, _user: object) -> None:
        if address in (self._push, self._flush) and not self._flushing:
            if self._call_began is not None:
                self.worst_push = max(self.worst_push, self.total - self._call_began)
            self._call_began, self._flushing = self.total, address == self._flush
        count = self._sizes.get((address, size))
        if count is None:
            count, at = 0, address - _FLASH
            while at < address - _FLASH + size:
                is_long = self._flash[at + 1] >= 0xE8 if self._is_arm else self._flash[at] & 3 == 3
                at += 4 if is_long else 2
                count += 1
            self._sizes[address, size] = count
        self.total += count


def emulate(
    config: Config,
    frames: NDArray[np.int32],
    session: int = 0,
    fifo: int = 1,
    core: str = "cortex-m4",
    log: LogMode | None = None,
) -> Measurement:
    """Push the frames, `fifo` in each call, and flush."""
    require_tools()
    import unicorn
    from unicorn import arm_const as arm
    from unicorn import riscv_const as riscv

    samples = np.ascontiguousarray(frames, "<i4").tobytes()
    macros = {"FIFO": fifo}
    if log:  # on a chip that never fills
        sectors = 3 * len(samples) // _SECTOR_BYTES + 4
        macros |= {"CONNECTED": int(log == "connected"), "SECTORS": sectors}
    sections, symbols = _build(config, core, macros, log is not None)
    output = _INPUT + len(samples)
    cpu: Any
    if is_arm := core != "rv32":
        cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        cpu.ctl_set_cpu_model(
            arm.UC_CPU_ARM_CORTEX_M4 if core == "cortex-m4" else arm.UC_CPU_ARM_CORTEX_M0
        )
        registers = [
            getattr(arm, f"UC_ARM_REG_{name}") for name in ("R0", "R1", "R2", "R3", "SP", "LR")
        ]
    else:
        cpu = unicorn.Uc(unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV32)
        registers = [
            getattr(riscv, f"UC_RISCV_REG_{name}") for name in ("A0", "A1", "A2", "A3", "SP", "RA")
        ]
    cpu.mem_map(0, 1 << 21)
    cpu.mem_map(_RAM, _STACK_TOP - _RAM)
    cpu.mem_map(_INPUT, (12 * len(samples) >> 12 << 12) + (1 << 24))
    for address, data in sections.values():
        cpu.mem_write(address, data)
    cpu.mem_write(_INPUT, samples)
    cpu.mem_write(_STACK_TOP - _STACK_BYTES, bytes([_PAINT]) * _STACK_BYTES)
    values = (_INPUT, len(frames), output, session, _STACK_TOP, _RETURN | is_arm)
    for register, value in zip(registers, values, strict=True):
        cpu.reg_write(register, value)
    flash = sections[".flash"][1]
    counter = _Counter(
        flash,
        symbols["ecgcs_push_frames" if fifo > 1 else "ecgcs_push"].address,
        symbols["ecgcs_flush"].address,
        is_arm,
    )
    cpu.hook_add(unicorn.UC_HOOK_BLOCK, counter.on_block, begin=_FLASH, end=_FLASH + len(flash))
    cpu.emu_start(symbols["run"].address | is_arm, _RETURN)
    stack = bytes(cpu.mem_read(_STACK_TOP - _STACK_BYTES, _STACK_BYTES))
    return Measurement(
        stream=bytes(cpu.mem_read(output, cpu.reg_read(registers[0]) - output)),
        instructions=counter.total,
        worst_push=counter.worst_push,
        flash_bytes=len(flash),
        state_bytes=len(sections[".ram"][1]),
        stack_bytes=len(stack.lstrip(bytes([_PAINT]))),
        log_flash_bytes=symbols["log_end"].address - _FLASH if log else 0,
        log_buffer_bytes=symbols["buffers"].size if log else 0,
    )
