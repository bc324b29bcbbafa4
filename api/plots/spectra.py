"""The data's spectrum against a model's."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy import ndimage

from ..evidence.predictive import LEVEL, PredictiveCheck
from .canvas import BLUE, FREQUENCY, GREEN, GREY, ORANGE, RED, figure_and_axes, literal, new_figure, tidy
from .subjects import Spectrum

_RATIO = "data's power / model's"


def plot_spectrum(result: Spectrum, ax: Any = None) -> Figure:
    """The data's power against frequency, with the model's and its two parts: blurred image and noise."""
    table = result.spectrum
    table = table[table.index > 0]
    figure, ax = figure_and_axes(ax, 7, 4.4)
    ax.plot(table["data"], "o", color=GREY, markersize=4, label="data", zorder=3)
    ax.plot(table["model"], color=BLUE, linewidth=2, label="model")
    ax.plot(table["image"], "--", color=GREEN, label="blurred image")
    ax.plot(table["noise"], ":", color=RED, linewidth=1.8, label="noise")
    # Either part may fall by hundreds of decades where the other takes over.
    seen = table[["data", "model"]].to_numpy()
    seen = seen[np.isfinite(seen) & (seen > 0)]
    if seen.size:
        ax.set(yscale="log", ylim=(max(seen.min(), 1e-20 * seen.max()) / 30, 3 * seen.max()))
    ax.set(xscale="log", xlabel=FREQUENCY, ylabel="power (data units squared)")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:.0e}"[0] in "25" else "")
    ax.set_title(f"Spectrum under {literal(result.name)}")
    ax.legend(frameon=False)
    return figure


def _local_mean(whitened: np.ndarray) -> np.ndarray:
    """The mean of neighbouring frequencies, in which a wrong shape stands out from the scatter."""
    size = [max(n // 32, 5 if whitened.ndim > 1 else 15) | 1 for n in whitened.shape]
    used = np.isfinite(whitened)
    sums, counts = (
        ndimage.uniform_filter(a, size, mode="wrap") for a in (np.where(used, whitened, 0.0), used * 1.0)
    )
    return np.maximum(sums / np.where(used, counts, np.nan), 1e-12)


def _draw_line(ax: Any, whitened: np.ndarray, peak: float | None, ratio: float) -> None:
    nu = np.fft.fftshift(np.fft.fftfreq(whitened.size))
    ax.plot(np.abs(nu[nu <= 0]), whitened[nu <= 0], ".", color=GREY, markersize=3, alpha=0.6)
    ax.plot(np.abs(nu[nu <= 0]), _local_mean(whitened)[nu <= 0], color=BLUE, label="local mean")
    ax.axhline(1, color=ORANGE, linestyle="--", label="expected")
    if peak is not None:
        ax.plot(abs(peak), ratio, "o", color=RED, markersize=12, fillstyle="none", label="peak")
    tidy(ax).set(yscale="log", xlabel=FREQUENCY, ylabel=_RATIO, title="Whitened spectrum")
    ax.legend(loc="lower right", ncols=3, fontsize="small")


def _draw_map(ax: Any, whitened: np.ndarray, axes: list[int], peak: list[float], marked: bool) -> None:
    title, smooth = "Whitened spectrum, local mean", _local_mean(whitened)
    if whitened.ndim == 3:
        level = peak[0] if marked else 0.0
        smooth = smooth[(round(level * len(smooth)) + len(smooth) // 2) % len(smooth)]
        title += f"\nat frequency {level:.3g} on axis {axes[0]}"
    (bottom, top), (left, right) = ((np.array([0, n]) - n // 2 - 0.5) / n for n in smooth.shape)
    image = ax.imshow(smooth, cmap="RdBu_r", norm=LogNorm(0.25, 4), extent=(left, right, top, bottom))
    if marked:
        across, down = np.outer(peak[:-3:-1], [1, -1])
        ax.plot(
            across, down, "o", color=GREEN, markersize=18, mew=2, fillstyle="none", scalex=False, scaley=False
        )
    ax.set(xlabel=f"axis {axes[-1]} {FREQUENCY}", ylabel=f"axis {axes[-2]} {FREQUENCY}", title=title)
    bar = ax.figure.colorbar(
        image, ax=ax, label=_RATIO, extend="both", ticks=[0.25, 0.5, 1, 2, 4], format="%g"
    )
    bar.minorticks_off()


def _draw_tail(ax: Any, whitened: np.ndarray) -> None:
    ratios = np.sort(whitened[np.isfinite(whitened)])[::-1]
    ranks = np.unique(np.geomspace(1, ratios.size, 300).round().astype(int))
    ax.semilogy(ratios[ranks - 1], ranks / ratios.size, ".", color=BLUE, markersize=4, label="data")
    ax.semilogy([0, np.log(ratios.size)], [1, 1 / ratios.size], "--", color=ORANGE, label="expected")
    tidy(ax).set(xlabel=_RATIO, ylabel="share of frequencies above", title="Tail of the whitened spectrum")
    ax.legend(frameon=False)


def plot_check(check: PredictiveCheck) -> Figure:
    """The whitened spectrum, which is 1 on average under a true model, and its tail, which is exponential."""
    figure = new_figure(10, 4.4)
    left, right = figure.subplots(1, 2, width_ratios=[1.15, 1])
    axes = [axis for axis, n in enumerate(check.whitened.shape) if n > 1]
    whitened, peak = check.whitened.squeeze(), [check.peak_frequency[axis] for axis in axes]
    marked = check.p_peak < LEVEL
    if whitened.ndim == 1:
        _draw_line(left, whitened, peak[0] if marked else None, check.peak_ratio)
    else:
        _draw_map(left, whitened, axes, peak, marked)
    _draw_tail(right, whitened)
    verdict = "is consistent with" if check.passed else "does not describe"
    figure.suptitle(
        f"{literal(check.name, 36)} {verdict} the data"
        f" (shape: p = {check.p_shape:.2g}, highest peak: p = {check.p_peak:.2g})"
    )
    return figure
