"""Which model do the data support?"""

from collections.abc import Mapping
from typing import Any

from .comparing import Exposures, Images, Question
from .evidence.settings import Settings
from .exposure import Exposure
from .gathering import exposures_of, is_list_of_arrays
from .imaging import Finding
from .imaging.arrays import truth_value
from .imaging.progress import Callback
from .models import Model, paper_zoo
from .replicates import one_image, replicates
from .results.comparison import Comparison
from .settings import checked_models

_LIST = Finding(
    "list_as_stack",
    "a list of arrays is taken for one stack, which is blurred along the list too. For different scenes, pass"
    " replicate_axis=0; for one scene, a list of Exposure(y, psf); and for a true stack, numpy.stack(y)",
)


def _data(y: Any, psf: Any, mask: Any, replicate_axis: Any) -> Images | Exposures:
    first, *others = exposures_of(y, psf, mask=mask)
    if replicate_axis is not None:
        if others or (first.y is not y and not isinstance(y, Exposure)):
            raise ValueError("exposures show one scene, and replicates different ones: pass plain arrays")
        return Images(*replicates(first.y, first.psf, first.mask, replicate_axis))
    if others:
        return Exposures([first, *others])
    try:
        return Images(*one_image(first.y, first.psf, first.mask), [_LIST] * is_list_of_arrays(y))
    except ValueError as error:
        if is_list_of_arrays(y):
            error.args = (f"{error}. Note that {_LIST.message}",)
        raise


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
    replicate_axis: int | str | None = None,
    channel_axis: None = None,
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
        Model functions by name; `paper_zoo` by default. One that is not the paper's hierarchy runs
        under NUTS, if the image is small: see `under_nuts`.
    method
        How ``p(y | M)`` is found: ``"chib"``, ``"quadrature"``, ``"auto"``, ``"rjmcmc"`` or
        ``"laplace"``; or a criterion in its place: ``"wbic"``, ``"bic"`` or ``"aic"``. With open edges or
        missing pixels they approximate the likelihood; ``"exact"`` does not, and takes up to 4096 pixels.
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
    replicate_axis
        The axis of `y`, or 0 for a list, along which lie images of different scenes. They share the PSF, a
        model and its parameters, and get one joint evidence. A `mask` may lack this axis.
    channel_axis
        Refused: compare each channel by itself.

    Returns
    -------
    Comparison
        The ranking, and each model's chains.

    Warns
    -----
    DeconvzooWarning
        Once, if the estimate of a candidate that matters cannot be trusted.
    """
    if channel_axis is not None:
        raise TypeError(
            "compare takes one channel, so call it for each. For different scenes that share a model and its"
            " parameters, pass replicate_axis; for images of one scene, a list of Exposure(y, psf)"
        )
    settings = Settings(method, boundary, standardize, draws, chains, sweep, seed, sampler)
    zoo = checked_models(paper_zoo() if models is None else models)
    screen, check_psf = truth_value(screen, "screen"), truth_value(check_psf, "check_psf")
    question = Question(_data(y, psf, mask, replicate_axis), settings, screen, check_psf)
    return question.answer(zoo, model_prior, progress)
