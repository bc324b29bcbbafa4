"""What the report says of one comparison."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .. import plots
from ..evidence import Sampling
from ..evidence.chib import chib
from ..evidence.flags import FLAGS
from ..inference.gibbs.diagnostics import LEAST_ESS, WORST_R_HAT, convergence
from ..inference.seeds import generator
from ..results.comparison import Comparison
from ..results.model_result import ModelResult
from ..results.ranking import Entry
from .markup import element, folded, picture, table

_OPEN_ROWS = 16
_SHORT_RUN = Sampling(draws=1000, chains=4)
#: A learned blur, or a PSD that is not pointwise, costs a pass over the grid for each draw.
_LARGEST_SLOW_GRID = 1 << 13


def _ranking(comparison: Comparison) -> Iterator[str]:
    yield element("h3", "Ranking")
    rows = comparison.formatted(None).rename_axis("model")
    yield table(rows.iloc[:_OPEN_ROWS], ("flags",))
    if len(rows) > _OPEN_ROWS:
        yield folded(f"The other {len(rows) - _OPEN_ROWS}", table(rows.iloc[_OPEN_ROWS:], ("flags",)))
    legend = "log_evidence is log p(data | model) in nats, and error its standard error."
    yield element("p", f"{legend} gamma_x and gamma_e are the precisions of image and noise.", "note")
    raised = {flag: FLAGS.get(flag, "") for result in comparison.values() for flag in result.flags}
    if raised:
        yield table(pd.Series(raised).rename_axis("flag").to_frame("meaning"), ("meaning",))
    if len(comparison) > 1:
        yield picture(plots.plot_probabilities(comparison), "The probability of each model, given the data.")


def _fit(best: ModelResult) -> Iterator[str]:
    yield element("h3", "Does the best model fit?")
    if "nuts" in best.flags:
        yield element("p", "The check is of a stationary model's spectrum, and this model is none.", "note")
        return
    if not (best.has("predictive") and best.has("spectrum")):
        yield element("p", "This result no longer holds the model function that the check needs.", "note")
        return
    check = best.predictive
    yield element("p", f"Predictive check: {check!r}.", "passed" if check.passed else "warning")
    yield picture(plots.plot_spectrum(best), "The data's power and the model's, over rings of frequency.")
    yield picture(
        plots.plot_check(check),
        "The data's power over the model's. Under a true model it has no pattern and an exponential tail.",
    )


def _with_short_run(best: ModelResult, seed: int) -> ModelResult:
    """A copy with chains, if they are cheap to run."""
    if best.live is None:
        return best
    fit, data = best.fitted("the report")
    if (fit.candidate.blur.priors or not fit.candidate.pointwise) and data.grid.size > _LARGEST_SLOW_GRID:
        return best
    return dataclasses.replace(
        best, draws=Entry.diagnosed(fit, chib(fit, _SHORT_RUN, generator(seed, "report"))).estimate.draws
    )


def _parameters(result: ModelResult) -> pd.DataFrame:
    rows: dict[str, dict[str, Any]] = {}
    for name, medians in result.parameters.items():
        for index, median in np.ndenumerate(medians):
            row = rows[name + (str(list(index)) if index else "")] = {"median": f"{median:.4g}"}
            if name in result.draws and np.ptp(result.draws[name]):
                chains = result.draws[name][(..., *index)]
                low, high = np.quantile(chains, [0.05, 0.95], method="nearest")
                r_hat, ess = convergence({name: chains})
                row |= {
                    "5 %": f"{low:.4g}",
                    "95 %": f"{high:.4g}",
                    "r_hat": f"{r_hat:.3f}",
                    "ess": f"{ess:.0f}",
                }
    return pd.DataFrame.from_dict(rows, orient="index").fillna("-").rename_axis("parameter")


def _diagnostics(best: ModelResult, settings: dict[str, Any]) -> Iterator[str]:
    yield element("h3", "Parameters and diagnostics of the best model")
    shown = best if best.draws else _with_short_run(best, settings["seed"])
    yield table(_parameters(shown))
    if not best.draws:
        instead = (
            "These short ones were run for this report, and have no part in the ranking."
            if shown.draws
            else "For traces and intervals, use the method 'chib'."
        )
        yield element("p", f"The method {settings['method']!r} ran no chains. {instead}", "note")
    if shown.draws:
        limits = f"Chains that mix well have r_hat up to {WORST_R_HAT} and an ess of {LEAST_ESS} or more."
        yield element("p", limits, "note")
        yield picture(plots.plot_trace(shown), "Traces and histograms, with a colour for each chain.")
    if best.running is not None:
        yield picture(plots.plot_running(best), "Chib's estimate, which should settle on the dashed line.")


def comparison_sections(comparison: Comparison) -> Iterator[str]:
    """The verdict, the ranking, the fit and the diagnostics."""
    yield from (element("p", line) for line in comparison.summary())
    best = comparison[comparison.best]
    if best.psf.errors or any(name.startswith("blur_") for name in best.parameters):
        kernel = plots.plot_kernel(best.psf, len(comparison.settings["shape"]))
        yield picture(kernel, "The kernel that was learned from the data.")
    yield from _ranking(comparison)
    yield from _fit(best)
    yield from _diagnostics(best, comparison.settings)
