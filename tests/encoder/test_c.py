import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ecgcs_encoder import MISSING
from ecgcs_encoder.stream import MATRICES
from ecgcs_sim.firmware.emulator import emulate
from ecgcs_sim.firmware.sources import TEMPLATES, c_files
from support import SETTINGS, fast_bytes, hard_frames, make_config, python_bytes

STRICT = (
    "-std=c99 -pedantic -Wall -Wextra -Wconversion -Wshadow -Werror -O1 "
    "-fsanitize=address,undefined -fno-sanitize-recover=all"
)


def native_bytes(config, frames, folder):
    if shutil.which("cc") is None:
        pytest.skip("there is no C compiler on PATH")
    for name, data in c_files(config).items():
        (folder / name).write_bytes(data)
    subprocess.run(
        ["cc", *STRICT.split(), "-I.", "ecgcs.c", TEMPLATES / "example.c", "-o", "example"],
        cwd=folder,
        check=True,
    )
    text = " ".join(map(str, frames.ravel().tolist())).encode()
    # The encoder has no heap to leak, and the leak checker needs ptrace.
    return subprocess.check_output(
        [folder / "example"], input=text, env={"ASAN_OPTIONS": "detect_leaks=0"}
    )


@pytest.mark.parametrize("name", SETTINGS)
@pytest.mark.parametrize(("adc_bits", "channels"), [(8, 2), (12, 1), (24, 1)])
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
            "matrix": st.sampled_from(["block", "block", *MATRICES]),
            "cr": st.none() | st.integers(0, 87),
            "window": st.integers(32, 160),
            "step_uv": st.none() | st.integers(0, 300),
            "payload": st.integers(20, 244),
            "seed": st.integers(0, 2**24 - 1),
            "spread": st.none() | st.integers(1, 4),
        }
    ),
    seed=st.integers(0, 1000),
)
@settings(max_examples=40)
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
