"""What the denoiser adds: one strip of ECG, recovered from the same measurements in three ways."""

from matplotlib.figure import Figure

from ecgcs_decoder import Method

from ..codec.opening import open_stream
from ..options import InputOptions
from ..quality.comparison import prd
from ..quality.ecg_plot import draw_strip
from ..recording import FloatArray, Recording

_SHOWN_SECONDS, _JUDGED_SECONDS = 4, 60


def no_denoiser(z: FloatArray, sigma: float) -> FloatArray:
    """Take the denoiser's place, and change nothing."""
    return z


_METHODS = {
    "No denoiser: a linear estimate": Method(denoiser=no_denoiser),
    "PnP-PGD as published (--method paper)": Method("paper"),
    "Our PnP-PGD, which starts from that estimate (--method pnp)": Method(),
}


def recovery_figure(original: Recording, stream: bytes) -> Figure:
    """Draw the first seconds of the first lead, as each method recovers them from the stream."""
    figure = Figure(figsize=(11, 3 * len(_METHODS) + 0.3), layout="constrained")
    grid = figure.subplots(2 * len(_METHODS), height_ratios=[3, 1] * len(_METHODS))
    traces, errors = grid[::2], grid[1::2]
    for (title, method), trace, error in zip(_METHODS.items(), traces, errors, strict=True):
        opened = open_stream(stream, method, span=InputOptions(duration=_JUDGED_SECONDS))
        decoded = opened.source.load().mv[:, 0]
        truth = original.mv[: len(decoded), 0]
        shown = slice(round(_SHOWN_SECONDS * original.fs))
        draw_strip(trace, error, truth[shown], decoded[shown], original.fs)
        here, overall = prd(truth[shown], decoded[shown]), prd(truth, decoded)
        title += f". PRD {here:.1f} % here, {overall:.1f} % over {_JUDGED_SECONDS} s"
        trace.set_title(title, loc="left", fontsize=10)
    largest = max(abs(limit) for error in errors for limit in error.get_ylim())
    for error in errors:
        error.set_ylim(-largest, largest)
    traces[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
    d = opened.timeline.description
    figure.suptitle(f"ECG from y = Φx, with an orthonormal Φ of M = {d.rows} by N = {d.window}")
    return figure
