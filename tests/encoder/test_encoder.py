from binascii import crc_hqx

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecgcs
from ecgcs_decoder.packets.capture import Capture
from ecgcs_decoder.packets.rows import read_rows
from ecgcs_decoder.recovery.sensing import stream_sensing
from ecgcs_encoder import MISSING, Encoder, stream
from support import (
    SETTINGS,
    fast_bytes,
    hard_frames,
    join,
    make_config,
    prd,
    python_bytes,
    quietly,
    split,
)


def measurements(data):
    capture = Capture(data)
    run = capture.runs[0]
    rows = read_rows(run.description, capture.fetch(run, 0, run.last + 1))
    d = run.description
    phi = stream_sensing(d.matrix, d.window, d.rows, d.seed).phi
    assert rows.received.all()
    return phi, rows.y[0] + rows.level[0][:, None] * phi.sum(axis=1)


@pytest.mark.parametrize("name", SETTINGS)
@pytest.mark.parametrize("adc_bits", [8, 12, 24])
def test_fast_path_gives_the_same_bytes(ecg, name, adc_bits):
    config = make_config(2, adc_bits, 2 ** (adc_bits - 3), **SETTINGS[name])
    frames = hard_frames(ecg, adc_bits, 2)
    data = python_bytes(config, frames, 5)
    assert fast_bytes(config, frames, 5) == data
    assert max(map(len, split(data))) <= config.payload


@given(st.lists(st.integers(0, 3000), max_size=12))
@settings(max_examples=25)
def test_output_does_not_depend_on_how_samples_are_chunked(short, cuts):
    counts = np.rint(short.mv[:3000] * 200)

    def encode(chunks):
        encoder = ecgcs.Encoder(360, short.leads)
        return [packet for chunk in chunks for packet in encoder.push(chunk)] + encoder.flush()

    assert encode(np.split(counts, sorted(cuts))) == encode([counts])


@pytest.mark.parametrize("matrix", stream.MATRICES[: stream.ADAPTIVE])
@pytest.mark.parametrize("adc_bits", [8, 13, 16, 24])
def test_full_scale_input_that_matches_a_row_does_not_overflow(matrix, adc_bits):
    config = make_config(adc_bits=adc_bits, matrix=matrix, cr=90, step_uv=0)
    phi, top = stream_sensing(config.matrix, 512, config.rows, 0).phi, 2 ** (adc_bits - 1)
    worst = np.where(phi[np.abs(phi).sum(axis=1).argmax()] > 0, top - 1, -top)
    x = np.concatenate([np.full(512, -top), worst, np.full(512, top - 1), -1 - worst])
    _, y = measurements(fast_bytes(config, x[:, None]))
    assert np.array_equal(y, (x >> config.shift).reshape(-1, 512) @ phi.T)


@pytest.mark.parametrize("matrix", stream.MATRICES[: stream.ADAPTIVE])
def test_step_is_in_microvolts_for_a_row_of_unit_norm(short, matrix):
    x = np.rint(short.mv[:5120] * 2000)
    phi, y = measurements(
        fast_bytes(make_config(1, 13, 2000, matrix=matrix, cr=50, step_uv=40), x.clip(-4096, 4095))
    )
    error = (y - x.clip(-4096, 4095).reshape(-1, 512) @ phi.T) / np.sqrt(
        (phi**2).sum(axis=1).mean()
    )
    assert error.std() / 2 == pytest.approx(40 / np.sqrt(12), rel=0.1)


@pytest.mark.parametrize(
    ("matrix", "rows"), [(stream.GAUSSIAN, 256), (stream.GAUSSIAN, 460), (stream.DCT, 256)]
)
def test_rows_are_orthonormal_up_to_rounding(matrix, rows):
    sensing = stream_sensing(matrix, 512, rows, 0)
    assert np.abs(sensing.phi @ sensing.phi.T / sensing.row_norm**2 - np.eye(rows)).max() < 0.03


def test_dct_rows_are_the_lowest_cosines():
    exact = 127 * np.cos(np.pi * np.outer(np.arange(1, 60), np.arange(300) + 0.5) / 300)
    assert np.abs(stream_sensing(stream.DCT, 300, 60, 0).phi[1:] - exact).max() < 0.55


def test_binary_matrices_have_their_stated_form():
    sparse, bernoulli, block = (
        stream_sensing(m, 512, 171, 3).phi for m in (stream.SPARSE, stream.BERNOULLI, stream.BLOCK)
    )
    assert set(sparse.flat) == {0, 1} and set(sparse.sum(axis=0)) == {4}
    assert set(bernoulli.flat) == {-1, 1} and abs(bernoulli.mean()) < 0.01
    assert set(block.sum(axis=0)) == {1} and set(block.sum(axis=1)) == {2, 3}
    assert not np.array_equal(sparse, stream_sensing(stream.SPARSE, 512, 171, 4).phi)


def test_checksum_is_crc16_ccitt_false():
    assert stream.crc16(b"123456789", 0, 9) == 0x29B1 == crc_hqx(b"123456789", 0xFFFF)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"preset": "best"}, "no preset"),
        ({"matrix": "toeplitz"}, "no matrix"),
        ({"matrix": "adaptive", "cr": 50}, "its own rows"),
        ({"matrix": "sparse", "max_error_uv": 50}, "need the adaptive"),
        ({"format": 1, "mains": 50}, "use format 2"),
        ({"mains": 55}, "50 or 60"),
        ({"max_bitrate": 50}, "use 349 or more"),
        ({"cr": 100}, "percentage"),
        ({"cr": (995, 10)}, "fewer than 4"),
        ({"window": 8}, "32 to 4096"),
        ({"payload": 19}, "20 to 244"),
        ({"adc_bits": 25}, "8 to 24"),
        ({"channels": 65}, "1 to 64"),
        ({"step_uv": -1}, "negative"),
        ({"step_uv": 0.5}, "integer"),
        ({"matrix": "gaussian", "window": 4096}, "too large"),
        (
            {
                "adc_bits": 24,
                "gain": 1 << 21,
                "channels": 9,
                "window": 4096,
                "payload": 20,
                "format": 1,
            },
            "raise payload",
        ),
    ],
)
def test_impossible_settings_are_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        make_config(**settings)


@pytest.mark.parametrize(
    ("choices", "behind"), [({}, 16), ({"matrix": "block"}, 4), ({"format": 1}, 4)], ids=str
)
def test_send_now_leaves_only_the_last_samples_and_goes_on(short, choices, behind):
    counts = np.rint(200 * short.mv[:, 0])
    encoder = ecgcs.Encoder(360, [ecgcs.Lead("II", 200)], ecgcs.Settings(**choices), adc_bits=12)
    packets = encoder.push(counts[:1300]) + encoder.send_now()
    assert encoder.send_now() == []
    so_far = np.isfinite(quietly(ecgcs.decode, join(packets)).mv[:, 0])
    assert so_far[: 1300 - behind].all() and not so_far[1300:].any()
    mv = ecgcs.decode(join(packets + encoder.push(counts[1300:]) + encoder.flush())).mv
    assert prd(short.mv, mv) < 8


def test_an_ended_stream_takes_no_more_samples():
    encoder = Encoder(make_config(), lambda *_: None)
    encoder.push([MISSING])
    encoder.flush()
    with pytest.raises(ValueError, match="ended"):
        encoder.push([0])
