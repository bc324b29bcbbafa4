"""What the chains did."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator

from ..inference.gibbs.diagnostics import arviz, inference_data, posterior_dataset
from .canvas import BLUE, ORANGE, PALETTE, figure_and_axes, literal, new_figure, tidy
from .subjects import Chains, RunningEvidence

_MOST_ROWS, _BINS = 24, 40


def _scalars(draws: Mapping[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
    """Each scalar's label and chains, in log scale if they span decades."""
    for name, values in draws.items():
        for index in np.ndindex(values.shape[2:]):
            chains = values[(..., *index)]
            label = literal(name, 20) + (str(list(index)) if index else "")
            # On a plateau a gamma can underflow or overflow: such draws stay in view at the limit.
            positive = np.clip(chains, 1e-300, 1e300)
            if chains.min() >= 0 and (positive.max() / 100 > positive.min() or positive.max() > 1e100):
                yield f"log10 {label}", np.log10(positive)
            else:
                yield label, chains


def _colours(chains: np.ndarray) -> list[str]:
    return [PALETTE[k % len(PALETTE)] for k in range(len(chains))]


def _draw_with_arviz_0(chains: np.ndarray, edges: np.ndarray, trace: Any, histogram: Any) -> None:
    with warnings.catch_warnings():
        # This version uses deprecated parts of matplotlib. It also insists on a density estimate, which
        # goes to spare axes and complains of chains that do not move.
        warnings.simplefilter("ignore")
        arviz().plot_trace(
            inference_data({"value": chains}),
            axes=np.array([[Figure().add_subplot(), trace]]),
            compact=False,
            chain_prop={"color": _colours(chains)},
            trace_kwargs={"linewidth": 0.5, "alpha": 0.6},
            backend="matplotlib",
            show=False,
        )
        for chain, colour in zip(chains, _colours(chains), strict=True):
            style = {"bins": edges, "histtype": "step", "rwidth": None, "linewidth": 1.2}
            arviz().plot_dist(
                chain,
                kind="hist",
                color=colour,
                hist_kwargs=style,
                ax=histogram,
                backend="matplotlib",
                show=False,
            )
    trace.set_title("")
    histogram.xaxis.set_major_locator(AutoLocator())  # in place of a tick for each bin


def _draw_with_arviz_1(chains: np.ndarray, edges: np.ndarray, trace: Any, histogram: Any) -> None:
    def on(ax: Any) -> Any:
        targets = xr.Dataset({"figure": np.array(ax.figure, object), "plot": np.array(ax, object)})
        return arviz().PlotCollection(
            posterior_dataset({"value": chains}),
            xr.DataTree(targets),
            aes={"color": ["chain"]},
            color=_colours(chains),
            backend="matplotlib",
        )

    data = inference_data({"value": chains})
    bare = dict.fromkeys(["title", "xlabel", "ticklabels"], False)
    arviz().plot_trace(
        data, plot_collection=on(trace), visuals=bare | {"trace": {"width": 0.5, "alpha": 0.6}}
    )
    extras = ["title", "credible_interval", "point_estimate", "point_estimate_text", "remove_axis"]
    arviz().plot_dist(
        data,
        kind="hist",
        plot_collection=on(histogram),
        visuals=dict.fromkeys(extras, False) | {"dist": {"linewidth": 1.2}},
        stats={"dist": {"bins": np.tile(edges, (len(chains), 1))}},
    )


def plot_trace(result: Chains) -> Figure:
    """A row for each parameter: its trace and its histogram, with a colour for each chain.

    A positive parameter whose draws span more than two decades is shown by its logarithm. One that the model
    fixes is left out.
    """
    if not result.draws:
        raise ValueError(f"no chains were run for {result.name!r}: pass method='chib'")
    scalars = list(_scalars(result.draws))
    scalars = [(label, chains) for label, chains in scalars if np.ptp(chains)] or scalars
    shown = scalars[:_MOST_ROWS]
    draw = _draw_with_arviz_0 if arviz().__version__.startswith("0.") else _draw_with_arviz_1
    figure = new_figure(9, 0.6 + 1.55 * len(shown))
    rows = figure.subplots(len(shown), 2, squeeze=False, width_ratios=[2, 1])
    for (label, chains), (trace, histogram) in zip(shown, rows, strict=True):
        draw(chains, np.histogram_bin_edges(chains, _BINS), trace, histogram)
        trace.set(ylabel=label, xlabel="draw", xlim=(0, chains.shape[1] - 1))
        histogram.set(xlabel=label, ylabel="density", yticks=[])
        histogram.set_ylim(bottom=0)
        histogram.locator_params(axis="x", nbins=4)
        for ax in (trace, histogram):
            tidy(ax).tick_params(labelsize="small")
    more = f", first {len(shown)} of {len(scalars)} parameters" if len(shown) < len(scalars) else ""
    figure.suptitle(f"Chains of {literal(result.name)}{more}")
    figure.align_ylabels()
    return figure


def plot_running(result: RunningEvidence, ax: Any = None) -> Figure:
    """Chib's estimate of the log evidence against the number of draws, beside the value by quadrature."""
    if result.running is None:
        raise ValueError(
            f"{result.name!r} has no running evidence: only Gaussian models under method='chib' have one"
        )
    figure, ax = figure_and_axes(ax, 7, 4)
    draws, values = result.running.index.to_numpy(), result.running.to_numpy()
    ax.semilogx(draws, values, color=BLUE, label=f"Chib: {result.log_evidence:.2f} ± {result.error:.2g}")
    ax.axhline(result.reference, color=ORANGE, linestyle="--", label=f"quadrature: {result.reference:.2f}")
    # The first few draws can be hundreds of nats off, which would flatten the rest.
    settled = np.append(values[draws >= min(10, draws[-1])], result.reference)
    settled = settled[np.isfinite(settled)]
    if settled.size:
        room = 0.3 * np.ptp(settled) + 0.01
        ax.set_ylim(settled.min() - room, settled.max() + room)
    ax.ticklabel_format(axis="y", useOffset=False, style="plain")
    ax.set(xlabel="draws, over all chains", ylabel="log evidence (nats)")
    ax.set_title(f"Evidence of {literal(result.name)}")
    ax.legend(frameon=False)
    return figure
