"""Which model won."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .canvas import BLUE, GREY, SKY, figure_and_axes, literal
from .subjects import Ranking

_MOST_BARS = 16


def plot_probabilities(comparison: Ranking, ax: Any = None) -> Figure:
    """The leading models' probabilities, and how far each one's log evidence is from the best model's."""
    table = comparison.table.iloc[:_MOST_BARS]
    figure, ax = figure_and_axes(ax, 7.5, 1.5 + 0.26 * len(table))
    rows, shares = np.arange(len(table)), table["probability"].to_numpy()
    bars = ax.barh(rows, shares, 0.72, color=[BLUE] + [SKY] * (len(table) - 1))
    ax.bar_label(bars, [f"{p:.3f}" if p >= 5e-4 else "< 0.001" for p in shares], padding=4, fontsize="small")
    ax.set_yticks(rows, [literal(name, 36) for name in table.index])
    ax.set(xlim=(0, 1.13), ylim=(len(table) - 0.4, -0.6), xticks=np.linspace(0, 1, 6))
    ax.set(xlabel="posterior probability", ylabel="model")
    gaps = table["log_evidence"] - table["log_evidence"].iloc[0]
    right = ax.secondary_yaxis("right")
    right.set_ticks(rows, [f"{gap:,.1f}".replace("-", "\N{MINUS SIGN}") for gap in gaps])
    right.set_ylabel("log evidence\nless the best's (nats)", color=GREY)
    right.tick_params(length=0, labelcolor=GREY, labelsize="small")
    right.spines["right"].set_visible(False)
    some = len(table) < len(comparison.table)
    ax.set_title(
        f"The best {len(table)} of {len(comparison.table)} models" if some else "Model probabilities"
    )
    return figure


def plot_confusion(counts: pd.DataFrame, ax: Any = None) -> Figure:
    """How often each model was selected, in percent of the trials of each true model.

    Parameters
    ----------
    counts
        Numbers of trials, with the true models as rows and the selected ones as columns.
    ax
        Axes to draw on; by default those of a new figure.
    """
    if not isinstance(counts, pd.DataFrame):
        raise TypeError(f"counts must be a DataFrame of true by selected models, not {type(counts).__name__}")
    values = counts.to_numpy(float)
    if not values.size or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("counts must hold at least one number, and none that is negative or not finite")
    totals = values.sum(axis=1, keepdims=True)
    percent = 100 * values / np.where(totals > 0, totals, np.nan)
    height, width = values.shape
    figure, ax = figure_and_axes(ax, 3.8 + 0.36 * max(width, 5), 2.3 + 0.36 * max(height, 5))
    image = ax.imshow(percent, cmap="Blues", vmin=0, vmax=100)
    for row, column in np.argwhere(values > 0):
        share = percent[row, column]
        # Rounding must not pass a rare mistake off as none.
        text = "<1" if share < 1 else ">99" if 99 < share < 100 else f"{share:.0f}"
        ax.text(column, row, text, ha="center", va="center", size=8, color="white" if share > 55 else "black")
    names = [literal(name, 24) for name in counts.columns]
    ax.set_xticks(range(width), names, rotation=45, ha="right", rotation_mode="anchor", size="small")
    ax.set_yticks(range(height), [literal(name, 24) for name in counts.index], size="small")
    ax.set(xlabel="selected model", ylabel="true model")
    right = values[np.equal.outer(counts.index.to_numpy(object), counts.columns.to_numpy(object))].sum()
    if totals.any():
        ax.set_title(f"True model selected in {100 * right / totals.sum():.1f} % of {totals.sum():g} trials")
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label="% of the true model's trials")
    return figure
