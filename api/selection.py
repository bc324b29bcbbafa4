"""Which model do the data support?"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .axes import map_like, names_of, psf_along
from .evidence.settings import Settings
from .exposure import Exposure
from .gathering import Axes, exposures_of, gathered, list_findings
from .imaging.arrays import truth_value
from .imaging.observation import check_pixels, pixels
from .imaging.progress import Callback, stage
from .imaging.threads import ONE_BLAS_THREAD
from .imaging.warning import warn
from .models import Model, adaptive_zoo, paper_zoo
from .progress import watched
from .restoring.engine import fitted
from .restoring.preparation import Facts
from .restoring.screening.examination import examine
from .restoring.selection import select
from .restoring.task import Task
from .results.comparison import Comparison
from .results.ranking import comparison_of
from .settings import checked_blurs, checked_models


def _jointly(each: list[Exposure], task: Task, screen: bool) -> Comparison:
    if task.settings.sampler != "fast":
        raise ValueError("sampler='numpyro' runs the model of one image: leave it out for several exposures")
    series, blurs, facts = gathered(
        each, Facts(screen=screen), Axes(), True, task.settings.boundary == "periodic"
    )
    # Each exposure's level of noise must not depend on the candidates.
    alone = replace(
        task, settings=replace(task.settings, method="auto"), models=adaptive_zoo(), model_prior=None
    )
    ((channel, screened),) = fitted(series.whole(blurs, facts), task, alone)
    comparison = comparison_of(channel.selection)
    comparison.note(channel.findings + screened)
    return comparison


def compare(
    y: Any,
    psf: Any = None,
    *,
    models: Mapping[str, Model] | None = None,
    method: str = "chib",
    boundary: str = "open",
    standardize: bool = True,
    mask: Any = None,
    model_prior: Any = None,
    draws: int = 2500,
    chains: int = 4,
    seed: int = 0,
    progress: bool | Callback | None = None,
    sweep: str = "collapsed",
    screen: bool = True,
    check_psf: bool = True,
    sampler: str = "fast",
) -> Comparison:
    """Rank models ``M`` of ``y = Hx + e`` by ``p(M | y)``, proportional to ``p(y | M) p(M)``.

    Parameters
    ----------
    y
        The blurred, noisy data, with 1 to 3 dimensions. NaN and masked pixels are missing.
        Or a list of `Exposure` objects, for their joint evidence.
    psf
        ``H``: a kernel array with its origin at ``size // 2``, or a blur from `deconvzoo.psf`. A dict of
        them by name is crossed with the models, and ``"auto"`` stands for ``psf.auto()``.
        If it and `y` are arrays of xarray, their axes are matched by name, and so are those of `mask`.
    models
        Model functions by name; `paper_zoo` by default.
    method
        How ``p(y | M)`` is found: ``"chib"``, ``"quadrature"``, ``"auto"``, ``"rjmcmc"`` or
        ``"laplace"``; or a criterion in its place: ``"wbic"``, ``"bic"`` or ``"aic"``.
    boundary
        ``"open"`` if the scene goes on beyond the frame; ``"periodic"`` for the paper's circulant model.
    standardize
        If True the mean is unknown, and the gamma priors apply to data and PSDs scaled to unit variance,
        so that units do not matter. If False, the paper's zero-mean model with everything as given.
    mask
        True where a pixel is missing.
    model_prior
        ``p(M)``: a weight for each model, by name or in order. Equal by default, but see `psf.auto`.
    draws, chains
        The draws in each chain, and the number of chains.
    seed
        The same seed gives the same result.
    progress
        Whether to show a progress bar; by default, on long work in a terminal or notebook. Or a
        function ``f(stage, fraction)``, which is called on this thread as the work goes from 0 to 1.
        An exception that it raises cancels the call.
    sweep
        ``"paper"`` runs the paper's plain Gibbs sweep, without the move that makes chains mix.
    screen
        Whether to warn of hot, dead, filled-in and saturated pixels. They are used all the same.
    check_psf
        Whether to warn if the data are sharper than the PSF allows.
    sampler
        What runs the chains of ``method="chib"``. ``"fast"`` sweeps over bins of frequencies, with proposals
        from a fit of the posterior. ``"numpyro"`` runs `Gibbs` on every frequency under
        ``numpyro.infer.MCMC``, from dispersed starts and with no fit: a far slower, independent check.

    Returns
    -------
    Comparison
        The ranking, and each model's chains.

    Warns
    -----
    DeconvzooWarning
        Once, if the estimate of a candidate that matters cannot be trusted.
    """
    settings = Settings(method, boundary, standardize, draws, chains, sweep, seed, sampler)
    zoo = checked_models(paper_zoo() if models is None else models)
    screen, check_psf = truth_value(screen, "screen"), truth_value(check_psf, "check_psf")
    first, *others = exposures_of(y, psf, mask=mask)
    if others:
        task = Task(settings, zoo, model_prior, adapt=False, check_psf=check_psf)
        with ONE_BLAS_THREAD, watched(progress):
            comparison = _jointly([first, *others], task, screen)
        warn(*comparison.findings)
        return comparison
    found, y, psf, mask = list_findings(y, Axes()), first.y, first.psf, first.mask
    check_pixels(values := pixels(y, map_like(mask, y, "the mask")))
    blurs = checked_blurs(psf_along(psf, names_of(y)), values.shape)
    with ONE_BLAS_THREAD, watched(progress):
        stage("screening", 0.05)
        left_in = examine(values, blurs.values(), screen).left_in()
        selection = select(values, blurs, zoo, model_prior, settings, tails=True)
        comparison = comparison_of(selection)
        comparison.note(found + left_in)
        if check_psf and not left_in:
            stage("checking the PSF", 1.0)
            comparison.note([misfit.finding()] if (misfit := selection.misfit()) else [])
    warn(*comparison.findings)
    return comparison
