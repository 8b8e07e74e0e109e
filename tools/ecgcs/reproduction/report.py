"""Writes the reproduction: a CSV for each experiment, the figures, and one page."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ecgcs_decoder.experiments import shipped_prior

from ..atomic import write_bytes
from ..batch.html_page import Report
from ..files.writers import write_rows
from ..recording import FloatArray
from . import claims, figures
from .claims import Verdict, summarise
from .data import MITDB_FS, TEN, trained_on
from .figures import NAMES, Table
from .plan import EVALUATION_START_S, TENTH_OF_ROWS, Results

_SNR = "SNR, dB"


class _Page:
    """The report's page. Its figures are also written to `folder`, as PNG files."""

    def __init__(self, results: Results, folder: Path) -> None:
        self.results = results
        self.tables = results.tables
        self.folder = folder
        self.report = Report("Compressive sensing of ECG by plug-and-play: a reproduction")

    def section(self, title: str, text: str) -> None:
        self.report.heading(title)
        self.report.paragraph(text)

    def figure(self, name: str, figure: Figure) -> None:
        write_bytes(self.folder / f"{name}.png", self.report.figure(figure, name.replace("_", " ")))

    def numbers(
        self,
        table: Table,
        level: str,
        published: dict[Any, dict[str, float]] | None = None,
        form: str = ".2f",
    ) -> None:
        """Add a table with a row for each level, and the published values beside ours."""
        methods = [method for method in next(iter(table.values())) if method != "noisy"]

        def cell(key: Any, method: str) -> str:
            known = (published or {}).get(key, {}).get(method)
            ours = f"{table[key][method]:{form}}"
            return ours if known is None else f"{ours} (published {known:.2f})"

        rows = (
            [key if isinstance(key, str) else f"{key:g}", *(cell(key, m) for m in methods)]
            for key in table
        )
        self.report.table([level, *(NAMES.get(method, method) for method in methods)], rows)

    def example(self, name: str, table: str, record: str, input_db: float | None) -> None:
        rows = [row for row in self.tables[table] if "trace" in row and row["input_db"] == input_db]
        self.figure(name, figures.traces(self.results.signals[record], rows))


def _denoising(page: _Page) -> None:
    page.section(
        "1. Denoising record 115",
        "Mean SNR in dB on its first 200 samples; the figure is one trial at 30 dB. Record 115 "
        f"was trained on by {trained_on('115')}.",
    )
    published = {
        db: dict(zip(claims.PUBLISHED_DENOISERS, row, strict=True))
        for db, row in claims.PUBLISHED_DENOISING.items()
    }
    page.numbers(summarise(page.tables["denoising"], "input_db"), "input, dB", published)
    page.example("denoising", "denoising", "115", 30)


def _eigenvectors(page: _Page, covariances: FloatArray) -> None:
    page.section(
        "2. Eigenvectors of the learned covariances",
        "The paper's prior: 10 components, from the first 10,800 samples of record 104.",
    )
    page.figure("eigenvectors", figures.eigenvectors(covariances))


def _recovery(page: _Page) -> None:
    page.section(
        "3. Record 100 from 10 % of the measurements",
        "M = 51, no noise, one matrix. The paper's text gives no number for it.",
    )
    page.example("example", "example", "100", None)
    page.section(
        "4. SNR against M and CR",
        "Mean SNR in dB on record 105. The paper's text gives no numbers for it.",
    )
    by_m, by_cr = (summarise(page.tables["record_105"], key) for key in ("m", "cr"))
    page.figure("record_105", figures.curves([(by_m, "M", _SNR), (by_cr, "CR, %", _SNR)]))
    page.numbers(by_m, "M")
    seen = ", ".join(record for record in TEN if trained_on(record))
    page.report.paragraph(
        "The mean over records 100 to 109, and then over those that nothing was trained on. Our "
        f"default and the baselines' tuning saw {seen}. The paper's prior saw the very segment of "
        "104 that it is tested on."
    )
    ten = summarise(page.tables["ten_records"], "m")
    unseen = summarise((row for row in page.tables["ten_records"] if not row["trained_on_by"]), "m")
    page.figure(
        "ten_records",
        figures.curves(
            [(ten, "M, records 100 to 109", _SNR), (unseen, "M, unseen records only", _SNR)]
        ),
    )
    page.numbers(ten, "M, all ten")
    page.numbers(unseen, "M, unseen only")


def _noise(page: _Page) -> None:
    page.section(
        "5. Noisy measurements of record 103",
        "M = 256, with white noise added to y; every method is told its level. The example is at "
        f"20 dB. The paper reaches {claims.PUBLISHED_NOISY_EXAMPLE_DB} dB in its example, at a "
        "noise level that it does not state.",
    )
    table = summarise(page.tables["noise"], "input_db", "mse")
    page.figure("noise", figures.curves([(table, "SNR of y, dB", "MSE, mV²")], log=True))
    page.numbers(table, "input, dB", form=".1e")
    page.example("noise_example", "noise", "103", 20)


def _convergence(page: _Page) -> None:
    page.section(
        "6. Convergence", "The paper's method at M = 256, its weights frozen after 10 steps."
    )
    page.figure("convergence", figures.convergence(page.tables["convergence"]))


def _autoencoder(page: _Page) -> None:
    title = "7. Against an autoencoder on ecgca154"
    if "sdae" not in page.tables:
        page.section(title, "Not run: the data folder has no nifecgdb/ with ecgca102 and ecgca154.")
        return
    page.section(
        title,
        f"SNR in dB on the first {page.results.plan.fetal_windows} windows of its first channel. "
        "The autoencoder and the paper's prior are trained on ecgca102, from the same patient; "
        "our default uses its shipped prior. The autoencoder learns its own Φ, while the others "
        "get a random one. This is probably not the channel or the filtering that the paper "
        "used, so the published values are not comparable, and nothing follows about fetal beats.",
    )
    published = {
        cr: {"sdae": sdae, "paper": gmm} for cr, (sdae, gmm) in claims.PUBLISHED_SDAE.items()
    }
    table = summarise(page.tables["sdae"], "cr")
    page.numbers(table, "CR, %", published)
    page.figure("sdae", figures.curves([(table, "CR, %", _SNR)]))


def _stability(page: _Page) -> None:
    page.section(
        "8. Stability over random Φ", "Record 105 at M = 51, with a new matrix in each trial."
    )
    rows = page.tables["stability"]
    page.figure("stability", figures.curves([(summarise(rows, "trial"), "trial", _SNR)]))
    table = {"mean": summarise(rows, "m")[TENTH_OF_ROWS]}
    if page.results.trials > 1:
        table["standard deviation"] = claims.snr_deviations(rows)
    page.numbers(table, _SNR, {"standard deviation": claims.PUBLISHED_DEVIATION_DB})


def _evaluation(page: _Page) -> None:
    rows = page.tables["evaluation"]
    page.section(
        "Beyond the paper: records that nothing was trained on",
        f"Mean SNR in dB over {', '.join(dict.fromkeys(row['record'] for row in rows))}: "
        f"{page.results.plan.evaluation_windows} windows each, from {EVALUATION_START_S} s on, "
        "with one matrix of each kind. The method patient also sees the measurements of the "
        f"windows after those, {page.results.plan.learning_windows} in all.",
    )
    tables = {
        kind: summarise((row for row in rows if row["matrix"] == kind), "cr")
        for kind in ("gaussian", "sparse")
    }
    page.figure(
        "evaluation",
        figures.curves([(table, f"CR, %, {kind} matrix", _SNR) for kind, table in tables.items()]),
    )
    for kind, table in tables.items():
        page.numbers(table, f"CR, {kind}")


def _write_tables(
    results: Results, covariances: FloatArray, verdicts: list[Verdict], folder: Path
) -> None:
    for name, rows in results.tables.items():
        without_traces = [{k: v for k, v in row.items() if k != "trace"} for row in rows]
        write_rows(folder / f"{name}.csv", without_traces)
    rough = np.ndenumerate(claims.roughness(covariances))
    write_rows(
        folder / "eigenvectors.csv",
        [{"component": k, "rank_from_smallest": i, "difference_energy": e} for (k, i), e in rough],
    )
    write_rows(folder / "verdicts.csv", [verdict._asdict() for verdict in verdicts])


def _summary(page: _Page, verdicts: list[Verdict]) -> None:
    count = page.results.trials
    page.report.paragraph(
        'Unni, Gavaskar and Chaudhury, "Compressive Sensing of ECG Signals using '
        'Plug-and-Play Regularization". '
        f"Here each point has {count} {'trials' if count > 1 else 'trial'}; the paper has 500."
    )
    page.report.table(
        ["No.", "Claim", "Verdict", "Evidence"],
        ([v.experiment, v.claim, v.word, v.evidence] for v in verdicts),
    )
    page.report.paragraph(
        "The paper names neither its segments nor σ. We take each record's first 512 samples of "
        "its first channel, in millivolts with the mean kept, γ = 1.9, T = 20, and σ from 0.08 "
        "mV at M ≤ N/4 to 0.02 mV at M = N/2 and 0.01 mV at M = N, widened by the measurements' "
        "noise. The baselines are our reading of their descriptions, tuned on training records and "
        "not for each signal. So a claim that does not hold here fails on these choices, which "
        "need not be the authors'."
    )
    page.report.paragraph(
        "The baselines are given each window's DC level, fitted to y; the paper's method is not. "
        "Where a test has several windows, our default also uses their neighbours."
    )


def write_report(results: Results, folder: Path) -> list[Verdict]:
    """Write the CSV files, the figures and the page; return the verdicts."""
    covariances = shipped_prior("paper", MITDB_FS).covariances
    verdicts = claims.verdicts(results, covariances)
    _write_tables(results, covariances, verdicts, folder)

    page = _Page(results, folder)
    _summary(page, verdicts)
    _denoising(page)
    _eigenvectors(page, covariances)
    _recovery(page)
    _noise(page)
    _convergence(page)
    _autoencoder(page)
    _stability(page)
    _evaluation(page)
    page.section(
        "Data",
        "The MIT-BIH Arrhythmia Database (Moody and Mark, 2001) and the Non-Invasive Fetal ECG "
        "Database, from PhysioNet (Goldberger et al., 2000).",
    )
    page.report.write(folder / "report.html")
    return verdicts
