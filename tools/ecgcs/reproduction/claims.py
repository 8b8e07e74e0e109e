"""The paper's published numbers, and a verdict on each of its claims from ours."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ecgcs_decoder.experiments import references

from ..recording import FloatArray
from .plan import TENTH_OF_ROWS, Results
from .trials import STEPS_BEFORE_FREEZING, Row

PUBLISHED_DENOISING = {  # by input SNR: TV, NLM, wavelet, GMM
    15: (25.721, 26.257, 23.216, 27.492),
    20: (26.901, 27.023, 25.861, 28.373),
    25: (29.252, 29.415, 29.157, 29.646),
    30: (33.081, 33.139, 31.396, 33.819),
    35: (35.322, 35.892, 32.699, 36.276),
    40: (40.391, 40.455, 33.681, 41.262),
}
PUBLISHED_DENOISERS = ("tv", "nlm", "wavelet", "paper")
PUBLISHED_SDAE = {  # by CR: SDAE, GMM
    25: (37.69, 42.85),
    37.5: (36.73, 39.56),
    50: (35.39, 37.18),
    62.5: (32.40, 33.29),
    75: (26.78, 27.16),
    87.5: (23.56, 20.57),
    93.75: (22.29, 11.44),
}
PUBLISHED_DEVIATION_DB = {"paper": 2.70, "bsbl-bo": 6.90}
PUBLISHED_NOISY_EXAMPLE_DB = 24.24

BASELINES = tuple(references.SOLVERS)
# The paper compares with ECGlet in one experiment only.
_WITHOUT_ECGLET = tuple(name for name in BASELINES if name != "ecglet")


class Verdict(NamedTuple):
    """`holds` is None where the claim could not be tested."""

    experiment: str
    claim: str
    holds: bool | None
    evidence: str

    @property
    def word(self) -> str:
        """The verdict in a word or two."""
        if self.holds is None:
            return "not tested"
        return "holds" if self.holds else "does not hold"


def summarise(
    rows: Iterable[Row],
    by: str,
    value: str = "snr_db",
    statistic: Callable[[list[float]], Any] = np.mean,
) -> dict[Any, dict[str, float]]:
    """Return a statistic of `value` for each level of `by`, and each method."""
    groups: dict[Any, dict[str, list[float]]] = {}
    for row in rows:
        groups.setdefault(row[by], {}).setdefault(row["method"], []).append(row[value])
    return {
        level: {m: float(statistic(v)) for m, v in methods.items()}
        for level, methods in groups.items()
    }


def wins_everywhere(
    table: dict[Any, dict[str, float]], method: str, baselines: Sequence[str], where: str
) -> tuple[bool | None, str]:
    """Say whether a method has the highest dB at every level, and where its margin is least.

    `where` is the format in which the evidence names a level, such as "M = {}".
    """
    margins = [
        (row[method] - row[baseline], level, baseline)
        for level, row in table.items()
        for baseline in baselines
    ]
    if not margins:
        return None, "no data"
    margin, level, baseline = min(margins)
    won = sum(all(row[method] > row[other] for other in baselines) for row in table.values())
    evidence = (
        f"best in {won} of {len(table)}; "
        f"least margin {margin:+.2f} dB, against {baseline} at {where.format(level)}"
    )
    return margin > 0, evidence


def roughness(covariances: FloatArray) -> FloatArray:
    """Return each eigenvector's difference energy, by component and rising eigenvalue."""
    return (np.diff(np.linalg.eigh(covariances)[1], axis=1) ** 2).sum(axis=1)


def _convergence(rows: list[Row]) -> tuple[bool, str]:
    moves: dict[str, list[float]] = {}
    for row in rows:
        moves.setdefault(row["record"], []).append(row["move_mv"])
    first_frozen = STEPS_BEFORE_FREEZING + 1
    worst = max(steps[-1] / steps[first_frozen] for steps in moves.values())
    evidence = (
        f"the last step is at most {worst:.1e} of the first frozen one (we ask for under 0.01)"
    )
    return worst < 0.01, evidence


def snr_deviations(rows: Iterable[Row]) -> dict[str, float]:
    """Return each method's standard deviation of SNR over the stability experiment's trials."""
    return summarise(rows, "m", statistic=lambda values: np.std(values, ddof=1))[TENTH_OF_ROWS]


def _stability(results: Results) -> tuple[bool | None, str]:
    if results.trials < 2:
        return None, "it needs --trials 2 or more"
    deviations = snr_deviations(results.tables["stability"])
    paper, bsbl = deviations["paper"], deviations["bsbl-bo"]
    return paper < bsbl, f"standard deviation {paper:.2f} dB, against {bsbl:.2f}"


def _denoising_verdicts(rows: list[Row], covariances: FloatArray) -> Iterator[Verdict]:
    table = summarise(rows, "input_db")
    claim = "The GMM denoiser beats TV, NLM and wavelet at every noise level"
    denoisers = tuple(references.DENOISERS)
    yield Verdict("1", claim, *wins_everywhere(table, "paper", denoisers, "{:g} dB"))

    energies = roughness(covariances)
    leading, trailing = energies[:, -3:].mean(), energies[:, :3].mean()
    claim = "Leading eigenvectors are smooth, and trailing ones fluctuate"
    evidence = f"difference energy {leading:.2f} against {trailing:.2f}"
    yield Verdict("2", claim, bool(leading < trailing), evidence)


def _recovery_verdicts(tables: dict[str, list[Row]]) -> Iterator[Verdict]:
    def best_at_every_m(name: str, baselines: Sequence[str]) -> tuple[bool | None, str]:
        return wins_everywhere(summarise(tables[name], "m"), "paper", baselines, "M = {}")

    claim = "It recovers record 100 best from 10 % of the measurements"
    yield Verdict("3", claim, *best_at_every_m("example", _WITHOUT_ECGLET))
    claim = "It is best at every M and CR on record 105"
    yield Verdict("4", claim, *best_at_every_m("record_105", _WITHOUT_ECGLET))
    claim = "It is best at every M on records 100 to 109"
    yield Verdict("4", claim, *best_at_every_m("ten_records", BASELINES))


def _noise_verdict(rows: list[Row]) -> Verdict:
    table = summarise(rows, "input_db", "mse", lambda values: -10 * np.log10(np.mean(values)))
    from_20_db = {db: row for db, row in table.items() if db >= 20}
    claim = (
        "It has the least MSE from noisy measurements, except at low input SNR "
        "(we take 20 dB and up)"
    )
    return Verdict("5", claim, *wins_everywhere(from_20_db, "paper", _WITHOUT_ECGLET, "{:g} dB"))


def _autoencoder_verdicts(rows: list[Row]) -> Iterator[Verdict]:
    table = summarise(rows, "cr")
    low_cr = {cr: row for cr, row in table.items() if cr <= 75}
    high_cr = {cr: row for cr, row in table.items() if cr > 75}
    claim = "It beats SDAE up to CR 75"
    yield Verdict("7", claim, *wins_everywhere(low_cr, "paper", ["sdae"], "CR {:g}"))
    claim = "SDAE wins at higher CR"
    yield Verdict("7", claim, *wins_everywhere(high_cr, "sdae", ["paper"], "CR {:g}"))


def _default_method_verdicts(rows: list[Row]) -> Iterator[Verdict]:
    others = ["paper", *BASELINES]
    for matrix in ("gaussian", "sparse"):
        table = summarise((row for row in rows if row["matrix"] == matrix), "cr")
        claim = (
            f"Our default beats the paper and its baselines at every CR on new records ({matrix})"
        )
        yield Verdict("ours", claim, *wins_everywhere(table, "pnp", others, "CR {:g}"))


def verdicts(results: Results, covariances: FloatArray) -> list[Verdict]:
    """Judge each claim on our build of the paper's method; the last are about our default."""
    tables = results.tables
    convergence = _convergence(tables["convergence"])
    return [
        *_denoising_verdicts(tables["denoising"], covariances),
        *_recovery_verdicts(tables),
        _noise_verdict(tables["noise"]),
        Verdict("6", "The steps decay to zero on all ten records", *convergence),
        *_autoencoder_verdicts(tables.get("sdae", [])),
        Verdict("8", "It varies less over random Φ than BSBL-BO", *_stability(results)),
        *_default_method_verdicts(tables["evaluation"]),
    ]
