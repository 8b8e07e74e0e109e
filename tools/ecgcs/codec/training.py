"""Trains a prior on the user's recordings."""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path

from ecgcs_decoder import resample, train_paper_prior, train_pnp_prior

from ..atomic import replacing
from ..options import require_number
from ..recording import Recording


def train(
    recordings: Sequence[Recording],
    path: str | PathLike[str],
    method: str = "pnp",
    *,
    fs: float | None = None,
    components: int | None = None,
    patch: int | None = None,
    seed: int = 0,
    on_step: Callable[[], None] = lambda: None,
) -> None:
    """Fit a prior to every channel of the recordings, and write it as an `.npz` file.

    The prior is for the rate `fs`, by default the first recording's; others are resampled.
    `on_step` is called after each round of fitting.
    """
    if method not in ("pnp", "paper") or not recordings:
        raise ValueError("give at least one recording, and the method pnp or paper")
    require_number("rate", fs, 1, 32000)
    require_number("seed", seed, 0, 2**32 - 1)
    rate = fs or recordings[0].fs
    signals = [resample(mv, r.fs, rate) for r in recordings for mv in r.mv.T]
    with replacing(Path(path)) as file:
        if method == "pnp":
            count = 32 if components is None else components
            prior = train_pnp_prior(signals, rate, count, patch, seed, on_step)
        else:
            sizes = (10 if components is None else components, 30 if patch is None else patch)
            prior = train_paper_prior(signals, rate, *sizes, seed)
        prior.write(file)
