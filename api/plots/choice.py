"""Which image prior predicted held-out data best."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from .canvas import BLUE, GREY, figure_and_axes, literal
from .subjects import Choice

#: The axis is linear to about the typical error, and logarithmic beyond: an unsuited prior is far behind.
_LEAST_LINEAR = 1.0


def plot_choice(restoration: Choice, ax: Any = None) -> Figure:
    """Each image prior's held-out score less the best one's, with two standard errors, and its weight."""
    table = restoration.choice
    figure, ax = figure_and_axes(ax, 7.5, 1.5 + 0.3 * len(table))
    rows, used = np.arange(len(table)), table["weight"].to_numpy() > 0
    scores, errors = table["score"].to_numpy(), table["error"].to_numpy()
    for shown, colour in (used, BLUE), (~used, GREY):
        ax.errorbar(scores[shown], rows[shown], xerr=2 * errors[shown], fmt="o", color=colour, capsize=3)
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    linear = 10 ** np.ceil(np.log10(max(float(np.median(errors)), _LEAST_LINEAR)))
    ax.set_xscale("symlog", linthresh=linear)
    ax.set_xlim(
        min(1.5 * np.min(scores - 2 * errors), -linear), max(1.5 * np.max(scores + 2 * errors), linear / 5)
    )
    decades = -linear * 10.0 ** np.arange(np.log10(-ax.get_xlim()[0] / linear) // 1 + 1)
    # A decade inside the linear part would crowd the 0.
    ax.xaxis.set_major_locator(FixedLocator([*decades, 0]))
    ax.xaxis.set_major_formatter(lambda x, _: f"{x:,.0f}".replace("-", "\N{MINUS SIGN}"))
    labels = [literal(name, 28) for name in table.index]
    if "channels" in table and table["channels"].nunique() > 1:
        labels = [f"{label}, channel {group}" for label, group in zip(labels, table["channels"], strict=True)]
    ax.set_yticks(rows, labels)
    ax.set(ylim=(len(table) - 0.4, -0.6), ylabel="image prior", title="Scores on held-out data")
    ax.set_xlabel("score less the best's, with two standard errors")
    right = ax.secondary_yaxis("right")
    right.set_ticks(rows, [f"{weight:.2f}" for weight in table["weight"]])
    right.set_ylabel("weight", color=GREY)
    right.tick_params(length=0, labelcolor=GREY, labelsize="small")
    right.spines["right"].set_visible(False)
    return figure
