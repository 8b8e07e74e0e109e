"""The paper's published numbers, and a verdict on each of its claims from ours."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ecgcs_decoder.experiments import references

from ..recording import FloatArray
from .plan import Results
from .trials import Row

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

RIVALS = tuple(references.SOLVERS)
_BEFORE_ECGLET = tuple(name for name in RIVALS if name != "ecglet")  # it enters one experiment only


class Verdict(NamedTuple):
    """`holds` is None where the claim could not be tested."""

    experiment: str
    claim: str
    holds: bool | None
    evidence: str

    @property
    def word(self) -> str:
        """The verdict in a word or two."""
        return "not tested" if self.holds is None else "holds" if self.holds else "does not hold"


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


def leads(
    table: dict[Any, dict[str, float]], method: str, rivals: Sequence[str], where: str
) -> tuple[bool | None, str]:
    """Say whether a method has the highest dB at every level, and where its margin is least."""
    margins = [
        (row[method] - row[rival], level, rival) for level, row in table.items() for rival in rivals
    ]
    if not margins:
        return None, "no data"
    margin, level, rival = min(margins)
    won = sum(all(row[method] > row[other] for other in rivals) for row in table.values())
    return (
        margin > 0,
        f"best in {won} of {len(table)}; least margin {margin:+.2f} dB, against {rival} at "
        f"{where.format(level)}",
    )


def roughness(covariances: FloatArray) -> FloatArray:
    """Return each eigenvector's difference energy, by component and rising eigenvalue."""
    return (np.diff(np.linalg.eigh(covariances)[1], axis=1) ** 2).sum(axis=1)


def _convergence(rows: list[Row]) -> tuple[bool, str]:
    moves: dict[str, list[float]] = {}
    for row in rows:
        moves.setdefault(row["record"], []).append(row["move_mv"])
    worst = max(steps[-1] / steps[11] for steps in moves.values())
    return (
        worst < 0.01,
        f"the last step is at most {worst:.1e} of the first frozen one (we ask for under 0.01)",
    )


def _stability(results: Results) -> tuple[bool | None, str]:
    if results.trials < 2:
        return None, "it needs --trials 2 or more"
    spread = summarise(
        results.tables["stability"], "m", statistic=lambda values: np.std(values, ddof=1)
    )[51]
    return spread["paper"] < spread[
        "bsbl-bo"
    ], f"standard deviation {spread['paper']:.2f} dB, against {spread['bsbl-bo']:.2f}"


def verdicts(results: Results, covariances: FloatArray) -> list[Verdict]:
    """Judge each claim on our build of the paper's method; the last are about our default."""
    t, rough = results.tables, roughness(covariances)
    smooth, wiggly = rough[:, -3:].mean(), rough[:, :3].mean()
    noisy = summarise(t["noise"], "input_db", "mse", lambda values: -10 * np.log10(np.mean(values)))
    fetal = summarise(t.get("sdae", []), "cr")
    found = [
        Verdict(
            "1",
            "The GMM denoiser beats TV, NLM and wavelet at every noise level",
            *leads(
                summarise(t["denoising"], "input_db"),
                "paper",
                tuple(references.DENOISERS),
                "{:g} dB",
            ),
        ),
        Verdict(
            "2",
            "Leading eigenvectors are smooth, and trailing ones fluctuate",
            bool(smooth < wiggly),
            f"difference energy {smooth:.2f} against {wiggly:.2f}",
        ),
        Verdict(
            "3",
            "It recovers record 100 best from 10 % of the measurements",
            *leads(summarise(t["example"], "m"), "paper", _BEFORE_ECGLET, "M = {}"),
        ),
        Verdict(
            "4",
            "It is best at every M and CR on record 105",
            *leads(summarise(t["record_105"], "m"), "paper", _BEFORE_ECGLET, "M = {}"),
        ),
        Verdict(
            "4",
            "It is best at every M on records 100 to 109",
            *leads(summarise(t["ten_records"], "m"), "paper", RIVALS, "M = {}"),
        ),
        Verdict(
            "5",
            "It has the least MSE from noisy measurements, but at low input SNR (we take 20 dB "
            "and up)",
            *leads(
                {db: row for db, row in noisy.items() if db >= 20},
                "paper",
                _BEFORE_ECGLET,
                "{:g} dB",
            ),
        ),
        Verdict("6", "The steps decay to zero on all ten records", *_convergence(t["convergence"])),
        Verdict(
            "7",
            "It beats SDAE up to CR 75",
            *leads(
                {cr: row for cr, row in fetal.items() if cr <= 75}, "paper", ["sdae"], "CR {:g}"
            ),
        ),
        Verdict(
            "7",
            "SDAE wins at higher CR",
            *leads({cr: row for cr, row in fetal.items() if cr > 75}, "sdae", ["paper"], "CR {:g}"),
        ),
        Verdict("8", "It varies less over random Φ than BSBL-BO", *_stability(results)),
    ]
    for matrix in ("gaussian", "sparse"):
        table = summarise((row for row in t["evaluation"] if row["matrix"] == matrix), "cr")
        claim = f"Our default beats the paper and its rivals at every CR on new records ({matrix})"
        found.append(Verdict("ours", claim, *leads(table, "pnp", ["paper", *RIVALS], "CR {:g}")))
    return found
