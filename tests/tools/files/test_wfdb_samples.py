import numpy as np
import pytest
import wfdb

import ecgcs
from ecgcs.files.wfdb_header import read_header
from ecgcs.files.wfdb_samples import unpack
from support import quietly


@pytest.mark.parametrize(("form", "bits"), [("16", 16), ("32", 32), ("212", 12), ("24", 24)])
@pytest.mark.parametrize("per_frame", [[1], [1, 1], [2, 1]])
def test_any_span_holds_what_the_wfdb_package_wrote(tmp_path, form, bits, per_frame):
    frames, top, rng, count = 7, 2 ** (bits - 1), np.random.default_rng(0), len(per_frame)
    signals = [rng.integers(1 - top, top, frames * size) for size in per_frame]
    signals[0][:2] = -top, top - 1  # a gap, and the largest value
    scale = {"fmt": [form] * count, "adc_gain": [1.0] * count, "baseline": [0] * count}
    names = {"units": ["mV"] * count, "sig_name": ["I", "II"][:count]}
    layout = {"e_d_signal": signals, "samps_per_frame": per_frame, "write_dir": tmp_path}
    wfdb.wrsamp("a", 250, **scale, **names, **layout)
    lines = read_header(tmp_path / "a.hea").signals
    for first, stop in ((0, 7), (1, 2), (1, 7), (2, 5), (6, 7)):
        found = unpack(tmp_path / "a.dat", lines, frames, first, stop)
        for ours, theirs, size in zip(found, signals, per_frame, strict=True):
            assert np.array_equal(ours, theirs[first * size : stop * size])
    mv = quietly(ecgcs.read, tmp_path / "a.hea", ecgcs.InputOptions(channel=0)).mv[:, 0]
    assert np.isnan(mv[0]) and mv[1] == top - 1
