import os
import shutil
import struct
import subprocess

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ecgcs_encoder import MISSING, Channel, Config, Encoder, Signal
from ecgcs_encoder.stream import MATRICES
from ecgcs_sim.firmware.emulator import emulate
from ecgcs_sim.firmware.sources import TEMPLATES, c_files, log_files
from support import (
    LIMB_LEADS,
    ROOT,
    SETTINGS,
    STRICT_C,
    WARNINGS,
    fast_bytes,
    hard_frames,
    join,
    make_config,
    python_bytes,
)


def write_sources(config, folder, compiler):
    if shutil.which(compiler) is None:
        pytest.skip(f"there is no {compiler} on PATH")
    for name, data in (c_files(config) | log_files()).items():
        (folder / name).write_bytes(data)


def run_native(config, program, numbers, folder, compiler="cc"):
    write_sources(config, folder, compiler)
    build = [compiler, *STRICT_C, "-I.", "ecgcs.c", program, "-o", "main"]
    subprocess.run(build, cwd=folder, check=True)
    # The encoder has no heap to leak, and the leak checker needs ptrace.
    text, environment = " ".join(map(str, numbers)).encode(), {"ASAN_OPTIONS": "detect_leaks=0"}
    done = subprocess.run([folder / "main"], input=text, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done


def native_bytes(config, frames, folder):
    return run_native(config, TEMPLATES / "example.c", frames.ravel().tolist(), folder).stdout


@pytest.mark.parametrize(
    ("name", "adc_bits", "channels"),
    [*((name, 24, 2) for name in SETTINGS), *((name, 12, 1) for name in [*SETTINGS][::3])],
)
def test_native_and_emulated_c_give_the_same_bytes(ecg, tmp_path, name, adc_bits, channels):
    config = make_config(channels, adc_bits, 2 ** (adc_bits - 3), **SETTINGS[name])
    frames = hard_frames(ecg, adc_bits, channels)
    assert emulate(config, frames, 40000).stream == fast_bytes(config, frames, 40000)
    assert native_bytes(config, frames, tmp_path) == fast_bytes(config, frames)


@given(
    choices=st.fixed_dictionaries(
        {
            "channels": st.sampled_from([1, 1, 3]),
            "adc_bits": st.integers(8, 24),
            "rate": st.sampled_from([125, 360, (512508, 1000), 1000]),
            "preset": st.sampled_from(["high", "balanced", "low", "lossless"]),
            "matrix": st.sampled_from(["block", "block", *MATRICES[:5]]),
            "cr": st.none() | st.integers(0, 87),
            "window": st.integers(32, 160),
            "step_uv": st.none() | st.integers(0, 300),
            "payload": st.integers(20, 244),
            "seed": st.integers(0, 2**24 - 1),
            "format": st.sampled_from([None, None, 1]),
            "spread": st.none() | st.integers(1, 4),
        }
    ),
    seed=st.integers(0, 1000),
)
@settings(max_examples=15)
def test_c_matches_cpython_for_any_settings(ecg, tmp_path_factory, choices, seed):
    try:
        config = make_config(gain=2 ** (choices["adc_bits"] - 3), **choices)
    except ValueError:
        assume(False)
    rng, top = np.random.default_rng(seed), 2 ** (choices["adc_bits"] - 1)
    frames = hard_frames(ecg, choices["adc_bits"], choices["channels"])[rng.integers(500) : 2900]
    frames[rng.random(frames.shape) < 0.003] = MISSING
    frames[-300:] = rng.integers(-top, top, (300, choices["channels"]))
    assert native_bytes(config, frames, tmp_path_factory.mktemp("c")) == python_bytes(
        config, frames
    )


@pytest.mark.parametrize("seed", range(int(os.environ.get("ECGCS_LIVES", 14))))
def test_c_matches_cpython_through_any_calls_at_run_time(ecg, tmp_path, seed):
    rng, packets = np.random.default_rng(seed), []

    def pick(*values):
        return values[rng.integers(len(values))]

    bits, leads, unsigned = pick(8, 12, 18, 24), pick(1, 1, 2, 3, 7, 17), pick(False, True)
    channels = [Channel(name, 2 ** (bits - 3)) for name in (*LIMB_LEADS, *"abcdefghijk")[:leads]]
    choices = {
        "window": pick(32, 100, 512),
        "payload": pick(40, 185, 244),
        "mains": pick(None, None, 50),
    }
    choices |= pick(
        {},
        {"preset": "high"},
        {"max_bitrate": 4500 * leads},
        {"max_error_uv": 3},
        {"max_error_uv": 14},
        {"max_error_uv": 8, "max_bitrate": 6500 * leads},
        {"matrix": "block"},
        {"matrix": "sparse"},
    )
    config = Config(
        Signal(
            pick(250, 1000) // (1 + ("max_bitrate" in choices)), bits, channels, unsigned=unsigned
        ),
        **choices,
    )
    frames = hard_frames(ecg, bits, leads)
    frames[300:900] //= 16  # small enough to refine
    frames[frames < MISSING // 32] = MISSING
    frames[2900:3100, 0] = rng.integers(-(2 ** (bits - 1)), 2 ** (bits - 1), 200)
    frames = np.where(frames == MISSING, frames, frames + config.signal.midpoint)
    script = [pick(0, 7, 2**32 - 5)]
    encoder = Encoder(config, lambda packet, size: packets.append(bytes(packet[:size])), script[0])
    for part in np.split(
        frames, np.sort([*rng.integers(0, len(frames), 25), *range(0, 3900, 900)])
    ):
        encoder.push_frames(part.ravel().tolist(), len(part))
        script += ["f", len(part), *part.ravel().tolist()]
        if rng.random() < 0.3:
            script += ["n", 0]
            encoder.send_now()
        count = pick(0, 0, 0, 3, 700, 3 * 10**6, 2**32 - 1)
        script += ["s", count]
        encoder.skip(count)
        command = pick(
            b"D",
            struct.pack(
                ">cIHh", b"T", rng.integers(2**32), rng.integers(1000), pick(-32768, -210, 765)
            ),
            struct.pack(">cH", b"P", pick(19, 20, 33, 100, 512)),
            struct.pack(">cH", b"E", pick(0, 7, 30, 100, 65535)),
            b"?",
        )
        script += ["c", len(command), *command]
        encoder.command(command)
    encoder.flush()
    compiler = ("cc", "clang")[seed % 2]  # their sanitizers find different faults
    done = run_native(config, ROOT / "tests/encoder/controls.c", script, tmp_path, compiler)
    assert (done.stdout, int(done.stderr)) == (join(packets), encoder.clipped)


@pytest.mark.parametrize(
    ("leads", "level", "choices"),
    [
        (1, "-Os", {}),
        (1, "-Os", {"preset": "lossless", "payload": 20}),
        (1, "-O3", {"preset": "lossless", "payload": 20}),
        (2, "-O2", {"matrix": "sparse", "cr": 75}),
        (3, "-O2", {"max_error_uv": 10, "max_bitrate": 6000, "mains": 60}),
    ],
)
def test_arms_gcc_has_no_warning(tmp_path, leads, level, choices):
    write_sources(make_config(leads, **choices), tmp_path, "arm-none-eabi-gcc")
    build = ["arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mthumb", "-ffreestanding", level, *WARNINGS]
    done = subprocess.run(
        [*build, "-c", "ecgcs.c", "ecgcs_log.c"], cwd=tmp_path, capture_output=True
    )
    assert (done.returncode, done.stderr.decode()) == (0, "")


def test_firmware_with_another_configuration_than_the_encoders_does_not_link(tmp_path):
    run_native(make_config(), TEMPLATES / "example.c", [], tmp_path)
    subprocess.run("cc -c ecgcs.c", shell=True, cwd=tmp_path, check=True)
    (tmp_path / "ecgcs_config.h").write_bytes(c_files(make_config(2))["ecgcs_config.h"])
    link = subprocess.run(
        ["cc", "-I.", "ecgcs.o", TEMPLATES / "example.c"], cwd=tmp_path, capture_output=True
    )
    assert link.returncode and b"ecgcs_c_compiled_with_this_config" in link.stderr
