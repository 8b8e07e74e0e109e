"""Draws the README's figure: quality and current against M/N, on the bundled ECG.

It also prints what the denoiser gains, for the default and for the paper's case.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ecgcs
from ecgcs import Outcome, Settings
from ecgcs.demo.recovery_plot import no_denoiser
from ecgcs.demo.steps import WAYS, radio_ua
from ecgcs.quality.comparison import prd
from ecgcs.quality.ecg_plot import save_figure

M_OVER_N = np.array([0.1, 0.15, 0.2, 0.25, 0.35, 0.5, 0.75])
CURVES = {
    "sparse": {"label": "sparse binary Φ", "color": "#e07b00", "marker": "o"},
    "gaussian": {"label": "orthonormal Φ", "color": "#1e6fd9", "marker": "s"},
}


def _sending_ua(outcome: Outcome) -> float:
    return radio_ua(outcome) + outcome.current_by_part_ua["encoding"]


def draw(ecg: ecgcs.Recording) -> Figure:
    """Return the panels. Ways of sending that have M = N are lines across."""
    figure = Figure(figsize=(10.5, 3.4), layout="constrained")
    quality, energy, both = figure.subplots(1, 3, sharex=True)
    for matrix, style in CURVES.items():
        settings = [Settings(matrix=matrix, cr=100 * (1 - share)) for share in M_OVER_N]
        outcomes = [ecgcs.simulate(ecg, each) for each in settings]
        quality.plot(M_OVER_N, [outcome.prd for outcome in outcomes], markersize=4, **style)
        energy.plot(M_OVER_N, list(map(radio_ua, outcomes)), markersize=4, **style)
        both.plot(M_OVER_N, list(map(_sending_ua, outcomes)), markersize=4, **style)
    default = ecgcs.simulate(ecg)
    across: list[tuple[str, Outcome, str, str]] = [
        ("default matrix (M = N, quantised)", default, "#1a9850", "-"),
        ("raw", default.raw, "#111111", "--"),
        ("lossless", default.lossless, "#999999", ":"),
    ]
    for label, outcome, colour, line in across:
        quality.axhline(outcome.prd, label=label, color=colour, linestyle=line)
        energy.axhline(radio_ua(outcome), color=colour, linestyle=line)
        both.axhline(_sending_ua(outcome), color=colour, linestyle=line)
    quality.set(ylabel="error as PRD, %", ylim=(-0.6, None))
    both.set(ylabel="radio and encoding current, µA", ylim=(0, None))
    energy.set(ylabel="radio current, µA", ylim=(0, None))
    for axes in (quality, energy, both):
        axes.set(xlabel="M/N", xlim=(0, 0.8))
        to_cr = (lambda share: 100 * (1 - share), lambda cr: 1 - cr / 100)
        axes.secondary_xaxis("top", functions=to_cr).set_xlabel("CR, %")
        axes.grid(alpha=0.25)
    figure.legend(
        *quality.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    return figure


def print_gain(ecg: ecgcs.Recording, settings: Settings | None) -> None:
    """Print the PRD without and with the denoiser."""
    stream = ecgcs.encode(ecg, settings)
    without, denoised = (
        prd(ecg.mv, ecgcs.decode(stream, denoiser=denoiser).mv) or np.nan
        for denoiser in (no_denoiser, None)
    )
    gain_db = 20 * np.log10(without / denoised)
    print(f"PRD {without:.2f} without the denoiser, {denoised:.2f} with it: {gain_db:.1f} dB")


def main() -> None:
    """Write the figure, and print the gains."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("docs/trade-off.png"))
    path, ecg = parser.parse_args().output, ecgcs.example()
    save_figure(draw(ecg), path)
    for name in ("default", "binary Φ", "orthonormal Φ"):
        print(name, end=": ")
        print_gain(ecg, WAYS[name])
    as_published = ecgcs.decode(ecgcs.encode(ecg, WAYS["orthonormal Φ"]), "paper")
    print(f"orthonormal Φ, --method paper: PRD {prd(ecg.mv, as_published.mv):.2f}")


if __name__ == "__main__":
    main()
