"""Stream format 1 may never change. The golden streams hold a synthetic signal."""

import numpy as np
import pytest

import ecgcs
import reference_decoder
from ecgcs_decoder.packets.capture import Capture
from ecgcs_decoder.packets.rows import read_rows
from ecgcs_decoder.recovery.sensing import stream_sensing
from ecgcs_encoder import MISSING
from ecgcs_sim.synthetic import synthetic_frames
from support import GOLDEN, SETTINGS, make_config, prd, python_bytes

FRAMES = synthetic_frames(1500, 360, 2, 200)


@pytest.mark.parametrize("name", SETTINGS)
def test_encoder_still_writes_the_golden_bytes(name):
    assert (
        python_bytes(make_config(2, **SETTINGS[name]), FRAMES)
        == (GOLDEN / f"{name}.ecs").read_bytes()
    )


@pytest.mark.parametrize("name", SETTINGS)
def test_golden_stream_still_decodes(name):
    decoded = ecgcs.decode((GOLDEN / f"{name}.ecs").read_bytes())
    original = np.where(FRAMES == MISSING, np.nan, FRAMES / 200)
    assert np.array_equal(np.isnan(decoded.mv), np.isnan(original))
    assert prd(original, decoded.mv) <= {"lossless": 0, "high": 4, "balanced": 8}.get(name, 18)
    assert (decoded.fs, decoded.leads) == (360, (ecgcs.Lead("L1", 200), ecgcs.Lead("L2", 200)))


@pytest.mark.parametrize("name", SETTINGS)
def test_a_reader_that_follows_the_specification_agrees(name):
    data = (GOLDEN / f"{name}.ecs").read_bytes()
    phi, values = reference_decoder.read(data)
    capture = Capture(data)
    d = capture.runs[0].description
    rows = read_rows(d, capture.fetch(capture.runs[0], 0, capture.runs[0].last + 1))
    assert np.array_equal(phi, stream_sensing(d.matrix, d.window, d.rows, d.seed).phi)
    ours = rows.y + rows.level[..., None] * phi.sum(axis=1)
    assert values == {tuple(at): ours[tuple(at)] for at in np.argwhere(rows.received).tolist()}
