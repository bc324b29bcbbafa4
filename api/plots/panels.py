"""One array in one panel: a line, or a grey or colour picture."""

from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from .canvas import BLUE, ORANGE, new_figure, tidy

#: Pictures are thinned to about this many pixels a side, which is still more than a panel shows.
_MOST_PIXELS = 1500


class Panel(NamedTuple):
    """Values to show, the range that the colours span, and the colour map."""

    title: str
    values: np.ndarray
    limits: tuple[float, float]
    colours: str = "gray"
    #: Whether the last axis holds red, green and blue.
    rgb: bool = False


def value_range(values: np.ndarray) -> tuple[float, float]:
    """The range of all but the most extreme values, so that a hot pixel does not darken a picture."""
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [0.001, 0.999]) if finite.size else (0.0, 0.0)
    if finite.size and low == high:
        low, high = finite.min(), finite.max()
    return float(low), float(high if high > low else low + (abs(low) or 1.0))


def _draw_line(ax: Any, panel: Panel) -> None:
    ax.plot(panel.values, color=BLUE, linewidth=1)
    edges = np.flatnonzero(np.diff(np.isnan(panel.values), prepend=False, append=False)).reshape(-1, 2)
    gaps = [(start - 0.5, stop - start) for start, stop in edges]
    ax.broken_barh(gaps, (0, 1), transform=ax.get_xaxis_transform(), color=ORANGE, alpha=0.3, linewidth=0)
    tidy(ax).set(title=panel.title, xlabel="sample", ylabel="data units", xlim=(0, len(panel.values) - 1))
    if panel.values.min() > 0 == panel.limits[0]:
        ax.set_ylim(0, 1.1 * panel.values.max())


def draw_picture(ax: Any, panel: Panel, aspect: str) -> Any:
    (height, width), (low, high) = panel.values.shape[:2], panel.limits
    plane = panel.values[:: 1 + height // _MOST_PIXELS, :: 1 + width // _MOST_PIXELS]
    if panel.rgb:
        missing = np.isnan(plane).any(axis=-1, keepdims=True)
        plane = np.where(
            missing, matplotlib.colors.to_rgb(ORANGE), np.clip((plane - low) / (high - low), 0, 1)
        )
    colours = matplotlib.colormaps[panel.colours].with_extremes(bad=ORANGE)
    extent = (-0.5, width - 0.5, height - 0.5, -0.5)
    ax.tick_params(labelsize="small")
    ax.locator_params(integer=True, nbins=5)
    return ax.imshow(plane, cmap=colours, vmin=low, vmax=high, extent=extent, aspect=aspect)


def proportion(height: int, width: int) -> tuple[float, str]:
    """A panel's height over its width, and its aspect: pixels are square unless that leaves a sliver."""
    ratio = float(np.clip(height / width, 0.25, 2))
    return ratio, "equal" if ratio == height / width else "auto"


def _lines(panels: list[Panel]) -> Figure:
    figure = new_figure(9, 0.6 + 1.8 * len(panels))
    for ax, panel in zip(figure.subplots(len(panels), squeeze=False).flat, panels, strict=True):
        _draw_line(ax, panel)
    figure.align_ylabels()
    return figure


def _pictures(panels: list[Panel]) -> Figure:
    ratio, aspect = proportion(*panels[0].values.shape[:2])
    columns, rows, side = min(len(panels), 2), (len(panels) + 1) // 2, 3.7 / max(ratio, 1) ** 0.5
    figure = new_figure(columns * (side + 1.6), rows * (side * ratio + 0.8) + 0.4, compress=True)
    places = figure.add_gridspec(rows, columns, wspace=0.06)  # room between a colour bar and the next panel
    for k, panel in enumerate(panels):
        ax = figure.add_subplot(places[k], title=panel.title, xlabel="column", ylabel="row")
        image = draw_picture(ax, panel, aspect)
        if not panel.rgb:
            figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.045, 1)), label="data units")
    return figure


def headed(figure: Figure, panels: list[Panel], notes: list[str]) -> Figure:
    """The figure of these panels, with `notes` above it."""
    notes = notes + ["missing samples in orange"] * any(np.isnan(panel.values).any() for panel in panels)
    if notes:
        figure.suptitle("; ".join(notes), fontsize="medium")
    return figure


def draw_panels(panels: list[Panel], notes: list[str]) -> Figure:
    """Lay out lines or pictures of one shape, with `notes` above them."""
    return headed((_lines if panels[0].values.ndim == 1 else _pictures)(panels), panels, notes)
