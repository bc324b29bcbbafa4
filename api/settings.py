"""The arguments of `compare` and `deconvolve`, checked once."""

from collections.abc import Mapping
from typing import Any

from . import priors
from .imaging import Blur, psf
from .imaging.psf.blur import checked_blur
from .models import Model
from .restoring.priors.default import named_priors


def checked_models(models: Any) -> dict[str, Model]:
    """The candidates as a dict of model functions by name."""
    if not isinstance(models, Mapping):
        raise TypeError(
            f"models must be a dict of model functions by name, like paper_zoo(), not {type(models).__name__}"
        )
    if not models:
        raise ValueError("models is empty: pass at least one, or None for the default zoo")
    for name, model in models.items():
        if not isinstance(name, str) or not callable(model):
            raise TypeError(
                f"models must map names to model functions, but maps {name!r} to {type(model).__name__}"
            )
    return dict(models)


def checked_blurs(blur: Any, shape: tuple[int, ...]) -> dict[str, Blur]:
    """The candidate blurs by name; a single one has the empty name."""
    if isinstance(blur, str) and blur == "auto":
        blur = psf.auto(len(shape))
    if not isinstance(blur, Mapping):
        return {"": checked_blur(blur, shape)}
    if not blur or not all(isinstance(name, str) and name for name in blur):
        raise ValueError("a dict of PSFs needs at least one entry, and a name for each")
    blurs = {}
    for name, one in blur.items():
        try:
            blurs[name] = checked_blur(one, shape)
        except (TypeError, ValueError) as error:
            raise type(error)(f"PSF {name!r}: " + str(error)) from None
    return blurs


def checked_priors(image_prior: Any) -> dict[str, priors.ImagePrior]:
    """The candidate image priors by name."""
    built_in = named_priors()

    def one(given: Any) -> priors.ImagePrior:
        if isinstance(given, str) and given not in built_in:
            raise ValueError(
                f"there is no image prior named {given!r}: use 'auto' or one of {list(built_in)}"
            )
        if not isinstance(given, str | priors.ImagePrior):
            advice = (
                "; call a built-in first, and wrap your own f(image, sigma) in priors.denoiser. For a NumPyro"
                " model of a small image, compare(y, psf, models={name: model})[name].draws is its posterior"
                * callable(given)
            )
            raise TypeError(
                "image_prior must be a name, an object from deconvzoo.priors or a dict of them,"
                f" not {type(given).__name__}{advice}"
            )
        return built_in[given] if isinstance(given, str) else given

    if isinstance(image_prior, str) and image_prior == "auto":
        return priors.auto()
    if not isinstance(image_prior, Mapping):
        return {one(image_prior).name: one(image_prior)}
    if not image_prior or not all(isinstance(name, str) and name for name in image_prior):
        raise ValueError("a dict of image priors needs at least one entry, and a name for each")
    return {name: one(given) for name, given in image_prior.items()}
