"""Image priors: what `deconvolve` may assume of the scene. Pass one, or a dict, as ``image_prior``."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .models import psd as _psd
from .models.psd import PsdFunction
from .restoring.priors.default import default_priors, named_priors
from .restoring.priors.denoiser import Denoiser
from .restoring.priors.envelope import Envelope
from .restoring.priors.log_normal import LogNormal
from .restoring.priors.patches import Patches
from .restoring.priors.points import Points
from .restoring.priors.sparse import Sparse
from .restoring.priors.spikes import Spikes
from .restoring.priors.square_root import SquareRoot
from .restoring.priors.stationary import Stationary
from .restoring.priors.total_variation import TotalVariation
from .restoring.solution import ImagePrior

__all__ = [
    "ImagePrior",
    "auto",
    "denoiser",
    "envelope",
    "log_normal",
    "patches",
    "points",
    "sparse",
    "spikes",
    "square_root",
    "stationary",
    "total_variation",
]


def stationary() -> ImagePrior:
    """A stationary Gaussian field, with the spectra that the comparison of models found: a linear filter."""
    return Stationary()


def patches() -> ImagePrior:
    """Edges and texture: patches are sparse in a cosine transform, and similar patches have low rank.

    This is an estimator with no density. Its error bars are calibrated on photographs, not derived.
    """
    return Patches()


def total_variation() -> ImagePrior:
    """Flat regions with sharp edges: ``-log p(x) = rate * sum |grad x|``, with the rate set from the data."""
    return TotalVariation()


def envelope() -> ImagePrior:
    """Compact, smooth light on a dark ground: a Gaussian field whose deviation follows the brightness.

    It suits galaxies, cells and spectra. The result is a posterior mean.
    """
    return Envelope()


def points() -> ImagePrior:
    """Stars or beads at any position between pixels, on light under the `envelope` prior.

    A source is a point only if the data show it to be no wider than the PSF, and too bright to be that light.
    """
    return Points()


def spikes() -> ImagePrior:
    """Reflectors or radio sources: a few spikes and bumps of both signs, under a band-pass kernel."""
    return Spikes()


def square_root() -> ImagePrior:
    """Fluorescence on a dark ground: ``x = z^2``, where ``z`` bends little and is mostly 0.

    It is the default for widefield stacks. In a stack, the first axis is taken for the optical one.
    """
    return SquareRoot()


def log_normal(psd: PsdFunction | None = None) -> ImagePrior:
    """A smooth positive scene: ``x = exp(z)``, where ``z`` is a stationary Gaussian field.

    Parameters
    ----------
    psd
        The shape of the spectrum of ``z``: one of `deconvzoo.psd`, or your own. Its level and any parameters
        that have priors are fitted to the data. By default ``psd.matern()``.
    """
    if psd is not None and not callable(psd):
        raise TypeError(
            f"psd must be a function of nu, like deconvzoo.psd.matern(), not {type(psd).__name__}"
        )
    return LogNormal(_psd.matern() if psd is None else psd)


def sparse() -> ImagePrior:
    """Stars and spectral lines on a smooth background: a positive sum of a few bumps of six widths."""
    return Sparse()


def denoiser(f: Callable[[np.ndarray, float], Any]) -> ImagePrior:
    """Your own denoiser, alternated with steps towards the data. Like `patches`, it is an estimator.

    Parameters
    ----------
    f
        ``f(image, sigma)`` returns `image` without its white noise of standard deviation `sigma`. Both are
        in the data's units. `image` is one channel, and may be larger than the data or a part of them.
    """
    return Denoiser(f)


class _Default(dict[str, ImagePrior]):
    """A prior that released programs expect here can be read or removed, though it is not a member."""

    def __missing__(self, name: str) -> ImagePrior:
        return named_priors()[name]

    def __delitem__(self, name: str) -> None:
        self.pop(name)

    def pop(self, name: str, *default: Any) -> Any:  # type: ignore[override]
        return super().pop(name, *default) if name in self or default else self[name]


def auto() -> dict[str, ImagePrior]:
    """The candidates of ``image_prior="auto"``, by name."""
    return _Default(default_priors())
