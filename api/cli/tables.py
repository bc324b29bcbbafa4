"""Results as text."""

from typing import TYPE_CHECKING

import numpy as np

from ..batch.job import Job
from .plain import MORE, in_plain_words

if TYPE_CHECKING:
    import pandas as pd

    from ..results.comparison import Comparison
    from ..results.restoration import Restoration


def _lines(table: "pd.DataFrame", index: bool = True) -> list[str]:
    return [line.rstrip() for line in table.to_string(index=index).splitlines()]


def ranking(comparison: "Comparison", rows: int) -> str:
    """The head of a comparison's table. Its warnings belong on standard error, so they are left out."""
    more = [f"... and {len(comparison) - rows} more"] if len(comparison) > rows else []
    return "\n".join([*comparison.summary(), "", *_lines(comparison.formatted(rows)), *more])


def choice(restoration: "Restoration") -> str:
    """What was restored how, and the image priors' scores if there were several."""
    legend = "Scores on held-out data, less the best's, with their standard errors:"
    scores = ["", legend, *_lines(restoration.formatted())] if restoration.scored else []
    return "\n".join(restoration.summary() + scores)


def _check(comparison: "Comparison") -> str:
    return f"Predictive check: {comparison[comparison.best].predictive!r}"


def _exposures(job: Job) -> list[str]:
    if not job.others or job.restoration is None:
        return []
    table = job.restoration.exposures.map(lambda cell: ", ".join(f"{one:.4g}" for one in np.ravel(cell)))
    return ["\n".join(_lines(table.reset_index(), index=False))]


def job_report(job: Job) -> str:
    """Each channel's ranking, noise level and predictive check, and then the choice of image prior."""
    blocks = []
    for k in job.distinct_channels:
        comparison = job.comparisons[k]
        lines = [job.label(k) + ranking(comparison, 20 if job.restoration is None else 5)]
        if job.restoration is not None:
            lines.append(f"Noise standard deviation: {np.atleast_1d(job.restoration.noise_std)[k]:.4g}")
        if job.recipe.check:
            lines.append(_check(comparison))
        blocks.append("\n".join(lines))
    return "\n\n".join(
        blocks + ([] if job.restoration is None else [choice(job.restoration), *_exposures(job)])
    )


def brief_report(job: Job) -> str:
    """A restoration in plain words, with any predictive checks."""
    assert job.restoration is not None
    checks = [job.label(k) + _check(job.comparisons[k]) for k in job.distinct_channels if job.recipe.check]
    return "\n\n".join([in_plain_words(job.restoration), *_exposures(job), *checks, MORE])


def batch_table(summary: "pd.DataFrame") -> str:
    """The columns of a batch's summary that fit a terminal and have something to say."""
    findings = ["image_prior", "best", "probability", "noise_std", "check_p_value", "psf"]
    shown = summary[["file", "channel", "status", *findings]]
    text = shown.dropna(axis=1, how="all").astype(object).fillna("")
    return "\n".join(_lines(text.map(lambda cell: cell if isinstance(cell, str) else f"{cell:.3g}"), False))
