import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import mpy_cross
import pytest

from ecgcs_sim.firmware.export import python_config
from ecgcs_sim.firmware.micropython import python_files
from ecgcs_sim.firmware.sources import PYTHON_SOURCES
from support import SETTINGS, fast_bytes, hard_frames, make_config, run_micropython

# Everything between the lock and the unlock raises MemoryError if it allocates.
PROGRAM = """
import micropython
from array import array
from ecgcs_config import CONFIG
from ecgcs_encoder import Encoder

samples = array("i", open("/input/samples", "rb").read())
out, used, frame = bytearray(100000), array("i", [0]), array("i", [0, 0])

def send(packet, length):
    out[used[0]] = length
    for i in range(length):
        out[used[0] + 1 + i] = packet[i]
    used[0] += 1 + length

def main():
    encoder = Encoder(CONFIG, send, 9)
    count = len(samples) // 2
    micropython.heap_lock()
    for i in range(count):
        frame[0] = samples[2 * i]
        frame[1] = samples[2 * i + 1]
        encoder.push(frame)
    encoder.flush()
    micropython.heap_unlock()

main()
print(bytes(out[: used[0]]).hex())
"""


@pytest.mark.parametrize(
    ("name", "adc_bits"),
    [*((name, 24) for name in SETTINGS), ("balanced", 8), ("adaptive", 8), ("adaptive-mains", 16)],
)
def test_micropython_gives_the_same_bytes_with_its_heap_locked(ecg, tmp_path, name, adc_bits):
    config = make_config(2, adc_bits, 2 ** (adc_bits - 3), **SETTINGS[name])
    frames = hard_frames(ecg, adc_bits, 2)
    shutil.copytree(PYTHON_SOURCES, tmp_path / "ecgcs_encoder")
    for path, exported in python_files().items() if adc_bits == 24 else ():
        (tmp_path / path).write_bytes(exported)
    (tmp_path / "ecgcs_config.py").write_text(python_config(config))
    frames.astype("<i4").tofile(tmp_path / "samples")
    assert bytes.fromhex(run_micropython(PROGRAM, tmp_path)) == fast_bytes(config, frames, 9)


def test_the_lock_catches_an_integer_beyond_31_bits(tmp_path):
    program = """
import micropython
def main(x):
    micropython.heap_lock()
    try:
        x *= 2
    except MemoryError:
        x = 0
    micropython.heap_unlock()
    print(x)
main(1 << 28)
main(1 << 29)
"""
    assert run_micropython(program, tmp_path).split() == [str(1 << 29), "0"]


@pytest.mark.parametrize("source", sorted(PYTHON_SOURCES.glob("*.py")), ids=lambda path: path.name)
def test_it_compiles_for_a_board(source, tmp_path):
    assert mpy_cross.run("-march=armv7m", "-o", str(tmp_path / "out.mpy"), str(source)).wait() == 0


def test_it_type_checks_against_the_micropython_stubs(tmp_path):
    stubs = Path(sysconfig.get_path("purelib"))
    assert (stubs / "stdlib" / "VERSIONS").is_file()
    shutil.copytree(PYTHON_SOURCES, tmp_path / "ecgcs_encoder")
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--custom-typeshed-dir",
        str(stubs),
        "--follow-imports=silent",
        "ecgcs_encoder",
    ]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
