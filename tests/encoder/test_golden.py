"""A released stream format may never change. The golden streams hold a synthetic signal."""

import numpy as np
import pytest

import ecgcs
import reference_decoder
from ecgcs_decoder.packets.capture import Capture
from ecgcs_decoder.packets.groups import MEASURED, read_groups
from ecgcs_decoder.packets.rows import read_rows
from ecgcs_decoder.recovery.sensing import stream_sensing
from ecgcs_encoder import MISSING, Encoder
from ecgcs_sim.synthetic import synthetic_frames
from support import FIXED, GOLDEN, SETTINGS, join, make_config, prd, python_bytes

FRAMES = synthetic_frames(1500, 360, 2, 200)


@pytest.mark.parametrize("name", FIXED)
def test_encoder_still_writes_the_golden_bytes(name):
    assert (
        python_bytes(make_config(2, format=1, **FIXED[name]), FRAMES)
        == (GOLDEN / f"{name}.ecs").read_bytes()
    )


@pytest.mark.parametrize("name", FIXED)
def test_golden_stream_still_decodes(name):
    decoded = ecgcs.decode((GOLDEN / f"{name}.ecs").read_bytes())
    original = np.where(FRAMES == MISSING, np.nan, FRAMES / 200)
    assert np.array_equal(np.isnan(decoded.mv), np.isnan(original))
    assert prd(original, decoded.mv) <= {"lossless": 0, "high": 4, "balanced": 8}.get(name, 18)
    assert (decoded.fs, decoded.leads) == (360, (ecgcs.Lead("L1", 200), ecgcs.Lead("L2", 200)))


@pytest.mark.parametrize("name", FIXED)
@pytest.mark.parametrize("folder", [GOLDEN, GOLDEN / "format-2"], ids=["1", "2"])
def test_a_reader_that_follows_the_specification_agrees(name, folder):
    data = (folder / f"{name}.ecs").read_bytes()
    phi, values = reference_decoder.read(data)
    capture = Capture(data)
    d = capture.runs[0].description
    rows = read_rows(d, capture.fetch(capture.runs[0], 0, capture.runs[0].last + 1))
    assert np.array_equal(phi, stream_sensing(d.matrix, d.window, d.rows, d.seed).phi)
    ours = rows.y + rows.level[..., None] * phi.sum(axis=1)
    assert values == {tuple(at): ours[tuple(at)] for at in np.argwhere(rows.received).tolist()}


ADAPTIVE = [name for name in SETTINGS if name.startswith("adaptive")]
SECOND = [*FIXED, *ADAPTIVE, "adaptive-eventful"]


def eventful():
    """Eight leads, a boot counter, a time, a skip, and changes of bound and of packet size."""
    packets, frames = [], synthetic_frames(2400, 360, 8, 200)
    encoder = Encoder(make_config(8), lambda packet, size: packets.append(bytes(packet[:size])), 3)
    events = {
        100: lambda: encoder.set_time(1_800_000_000, 250, 330),
        700: lambda: encoder.set_max_error(30),
        900: lambda: encoder.set_payload(20),
        1100: lambda: encoder.skip(5120),
        1300: lambda: encoder.set_payload(100),
    }
    for at, frame in enumerate(frames.tolist()):
        events.get(at, int)()
        encoder.push(frame)
    encoder.flush()
    return join(packets), np.insert(frames, [1100] * 5120, MISSING, axis=0)


def second_format(name):
    if name == "adaptive-eventful":
        return eventful()
    return python_bytes(make_config(2, **SETTINGS[name]), FRAMES, 0xC0FFEE00), FRAMES


@pytest.mark.parametrize("name", SECOND)
def test_format_2_still_has_its_golden_bytes_and_they_decode(name):
    (data, frames), golden = second_format(name), (GOLDEN / "format-2" / f"{name}.ecs").read_bytes()
    assert data == golden
    original, decoded = np.where(frames == MISSING, np.nan, frames / 200), ecgcs.decode(golden)
    assert np.array_equal(np.isnan(decoded.mv), np.isnan(original))
    if name in ("adaptive", "adaptive-eventful"):
        assert np.nanmax(np.abs(decoded.mv - original)) <= 0.1
    assert prd(original, decoded.mv) <= (30 if "capped" in name else 18)
    if name == "adaptive-eventful":
        assert decoded.start.isoformat() == "2027-01-15T13:29:59.972222+05:30"


@pytest.mark.parametrize("name", [*ADAPTIVE, "adaptive-eventful"])
def test_a_reader_that_follows_the_specification_finds_the_same_samples(name):
    data = (GOLDEN / "format-2" / f"{name}.ecs").read_bytes()
    capture = Capture(data)
    run = capture.runs[0]
    groups = read_groups(run.description, capture.fetch(run, 0, run.last + 1))
    measured = np.argwhere(groups.state[..., : run.description.window] == MEASURED).tolist()
    assert reference_decoder.read(data)[1] == {
        tuple(at): groups.linear[tuple(at)] for at in measured
    }
