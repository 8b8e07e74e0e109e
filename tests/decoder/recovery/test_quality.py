"""Quality floors on the bundled ECG, a record that no prior was trained on.

A floor that stands for PnP-PGD is also shown to be out of reach without the denoiser.
"""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.signal import resample_poly

import ecgcs
from ecgcs import Settings
from ecgcs_decoder.recovery import references
from ecgcs_decoder.recovery.references import lifting
from ecgcs_decoder.recovery.references.sdae import Autoencoder
from support import cut, decode_without_the_denoiser, prd


def no_denoiser(z, sigma):
    return z


def round_trip(recording, settings=None, **options):
    return prd(recording.mv, ecgcs.decode(ecgcs.encode(recording, settings), **options).mv)


@pytest.mark.parametrize(
    ("settings", "most_prd", "most_bits"),
    [
        (Settings(preset="high"), 1.26, 2.15),
        (Settings(), 2.7, 1.28),
        (Settings(matrix="block"), 3.25, 1.21),
        (Settings(preset="low"), 4.9, 0.75),
        (Settings(matrix="sparse", cr=50, step=0), 2.4, 6.0),
        (Settings(matrix="sparse", cr=90, step=0), 12.6, 1.5),
        (Settings(matrix="bernoulli", cr=75), 6.7, 1.45),
        (Settings(matrix="gaussian", cr=75), 6.7, 1.45),
        (Settings(matrix="dct", cr=90), 9.5, 0.9),
    ],
    ids=lambda value: value.flags() if isinstance(value, Settings) else "",
)
def test_quality_and_size(ecg, settings, most_prd, most_bits):
    stream = ecgcs.encode(ecg, settings)
    assert 8 * len(stream) / len(ecg.mv) <= most_bits
    assert prd(ecg.mv, ecgcs.decode(stream).mv) <= most_prd
    assert prd(ecg.mv, decode_without_the_denoiser(stream).mv) > most_prd


def test_lossless_is_exact_and_small(ecg):
    stream = ecgcs.encode(ecg, Settings(preset="lossless"))
    assert 8 * len(stream) / len(ecg.mv) <= 4.85 and prd(ecg.mv, ecgcs.decode(stream).mv) == 0


MOST_PRD_BY_RATE = {
    "block": {125: 2.3, 200: 3.5, 250: 4.0, 500: 3.6, 720: 3.8, 1000: 3.8},
    "sparse": {125: 3.1, 200: 4.4, 250: 4.8, 500: 5.6, 720: 6.6, 1000: 7.1},
}


@pytest.mark.parametrize("fs", MOST_PRD_BY_RATE["block"])
@pytest.mark.parametrize("matrix", MOST_PRD_BY_RATE)
def test_any_rate_decodes_well(short, fs, matrix):
    recording = ecgcs.Recording(resample_poly(short.mv, fs, 360), fs)
    stream, most_prd = (
        ecgcs.encode(recording, Settings(matrix=matrix)),
        MOST_PRD_BY_RATE[matrix][fs],
    )
    assert prd(recording.mv, ecgcs.decode(stream).mv) <= most_prd
    assert prd(recording.mv, decode_without_the_denoiser(stream).mv) > most_prd


@pytest.mark.parametrize("factor", [-1, 0.1, 10])
@pytest.mark.parametrize(
    "settings", [Settings(), Settings(matrix="sparse", cr=75, step=0)], ids=["preset", "sparse"]
)
def test_inverted_weak_and_strong_leads_decode_as_well(short, factor, settings):
    scaled = ecgcs.Recording(short.mv * factor, 360)
    assert round_trip(scaled, settings) < 1.6 * round_trip(short, settings)


def test_windows_meet_without_seams(ecg):
    error = (ecgcs.decode(ecgcs.encode(ecg, Settings(matrix="sparse", cr=75, step=0))).mv - ecg.mv)[
        : 210 * 512
    ]
    by_position = np.sqrt((error.reshape(-1, 512) ** 2).mean(axis=0))
    assert by_position[[0, 1, -2, -1]].mean() < 1.3 * by_position.mean()


@pytest.mark.parametrize(
    ("method", "most"),
    [
        ("paper", 4.2),
        ("bsbl-bo", 5.1),
        ("bsbl-em", 5.1),
        ("tv", 4.8),
        ("wavelet", 3.7),
        ("ecglet", 3.3),
    ],
)
def test_each_other_method_works_and_the_default_beats_it(ecg, method, most):
    part, settings = cut(ecg, 0, 2000), Settings(matrix="gaussian", cr=50, step=0)
    assert round_trip(part, settings) < round_trip(part, settings, method=method) < most


@pytest.mark.parametrize("method", ["paper", *references.SOLVERS])
def test_each_other_method_takes_blocks_odd_windows_and_flat_lines(ecg, method):
    mv = np.concatenate([ecg.mv[:300, 0], np.zeros(200)])
    settings = Settings(preset="high", matrix="block", window=100)
    assert round_trip(ecgcs.Recording(mv, 360), settings, method=method) < 15


@pytest.mark.parametrize(
    ("name", "most_prd"), [("pnp", 8), ("paper", 8.5), ("tv", 14), ("nlm", 19), ("wavelet", 17.5)]
)
def test_each_denoiser_denoises_and_plugs_in(ecg, name, most_prd):
    denoise, x = ecgcs.denoiser(360, name), ecg.mv[:1024, 0]
    noisy = x + np.random.default_rng(0).normal(0, 0.05, len(x))
    assert prd(x, denoise(noisy, 0.05)) < 0.75 * prd(x, noisy)
    part, settings = cut(ecg, 0, 1024), Settings(matrix="sparse", cr=75, step=0)
    assert round_trip(part, settings, denoiser=denoise) < most_prd
    if name in ("pnp", "paper", "tv"):  # the other two do not beat the linear estimate here
        assert round_trip(part, settings, denoiser=no_denoiser) > most_prd


def test_a_users_own_matrix_and_denoiser(ecg):
    phi, x = np.random.default_rng(0).normal(size=(150, 300)), ecg.mv[:900, 0].reshape(3, 300)
    levels = []

    def smooth(z, sigma):
        levels.append(sigma)
        return gaussian_filter1d(z, 1 + 20 * sigma)

    assert prd(x, ecgcs.recover(phi, x @ phi.T)) < 3.5
    assert prd(x, ecgcs.recover(phi, x @ phi.T, denoiser=no_denoiser)) > 3.5
    assert prd(x[0], ecgcs.recover(phi, phi @ x[0], denoiser=smooth)) < 14
    assert levels == sorted(levels, reverse=True) and levels[0] > levels[-1]
    with pytest.raises(ValueError, match="shape"):
        ecgcs.recover(phi, phi @ x[0], denoiser=lambda z, sigma: z[1:])


@pytest.mark.parametrize("method", ["pnp", "paper"])
def test_a_trained_prior_decodes(ecg, tmp_path, method):
    ecgcs.train([cut(ecg, 20000, 30000)], tmp_path / "prior.npz", method, components=5)
    settings = Settings(matrix="sparse", cr=50, step=0)
    own = round_trip(cut(ecg, 0, 2048), settings, method=method, prior=tmp_path / "prior.npz")
    assert own < 3.65 < round_trip(cut(ecg, 0, 2048), settings, denoiser=no_denoiser)
    assert own != round_trip(cut(ecg, 0, 2048), settings, method=method)


def test_a_learned_wavelet_rebuilds_ecg_from_its_coarse_band_better_than_a_fixed_one(ecg):
    x = ecg.mv[:512, 0]

    def error(filters):
        atoms = lifting.synthesise(np.eye(512), filters)
        return prd(x, atoms[:, :128] @ np.linalg.solve(atoms, x)[:128])

    linear = np.array([[[0, 0, 0.5, 0.5, 0, 0], [0, 0, 0.25, 0.25, 0, 0]]] * 2)
    assert error(lifting.learn(ecg.mv[1000:, 0], 2)) < error(linear)


def test_autoencoder_gradients_match_finite_differences(ecg):
    net = Autoencoder(ecg.mv[:5000, 0], 32, 8, steps=200)
    net.weights = [array.astype(float) for array in net.weights]
    x, rng = ecg.mv[:320, 0].reshape(10, 32), np.random.default_rng(0)
    for array, gradient in zip(net.weights, net.gradients(x, x), strict=True):
        direction, losses = rng.normal(size=array.shape), []
        for move in (1e-6, -2e-6):
            array += move * direction
            losses.append(((net._forward(x)[-1] - x) ** 2).sum() / 2)
        array += 1e-6 * direction
        assert (losses[0] - losses[1]) / 2e-6 == pytest.approx(
            (gradient * direction).sum(), rel=1e-3
        )
