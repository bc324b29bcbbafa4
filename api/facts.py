"""What the user says of the data and their noise, checked once and split into channels."""

from typing import Any

import numpy as np

from . import noise as noise_models
from .imaging.arrays import finite_number, numeric_array, positive_number, truth_value
from .imaging.gamma import Gamma
from .restoring.noise.stated import NoiseModel
from .restoring.preparation import Facts

_NOISES = ("auto", "gaussian", "poisson", "camera")
#: White is the first of these that the data exceed by no more than noise or sharpening would.
_WHITES, _OVERSHOOT = (1.0, 255.0, 65535.0), 1.5


def _noise(given: Any) -> NoiseModel:
    if isinstance(given, NoiseModel):
        return given
    if not isinstance(given, str) or given not in _NOISES:
        raise (ValueError if isinstance(given, str) else TypeError)(
            f"noise must be one of {', '.join(map(repr, _NOISES))} or an object from deconvzoo.noise, not"
            f" {given!r}; a known noise level is passed as variance="
        )
    return getattr(noise_models, given)()


def gamma_curve(given: Any, top: float) -> Gamma | None:
    """The curve for data whose largest magnitude is `top`."""
    if isinstance(given, str) and given.lower() != "srgb":
        raise ValueError(f"gamma must be 'srgb' or a number such as 2.2, not {given!r}")
    power = None if given is None or isinstance(given, str) else positive_number(given, "gamma")
    if given is None or power == 1:
        return None
    return Gamma(power, next((white for white in _WHITES if top <= _OVERSHOOT * white), float(top)))


def _maps(given: Any, what: str, shape: tuple[int, ...], axis: int | None) -> list[np.ndarray]:
    """A map for each channel, from a number, one for each channel, a map for all or a map of the data."""
    values = numeric_array(given, what)
    if np.ma.isMaskedArray(given):
        values[np.ma.getmaskarray(given)] = np.nan
    others = shape if axis is None else shape[:axis] + shape[axis + 1 :]
    count = 1 if axis is None else shape[axis]
    if axis is None or values.shape in ((), others):
        return [np.broadcast_to(values, others)] * count
    return [
        np.broadcast_to(one, others) for one in (np.moveaxis(values, axis, 0) if values.ndim > 1 else values)
    ]


def check_facts(facts: Facts, values: np.ndarray, whole: bool = True) -> None:
    """Refuse facts that contradict each other or one channel's `values`, which need not be `whole`."""
    seen = ~np.isnan(values)
    if not np.isfinite(np.broadcast_to(facts.background, values.shape)[seen]).all():
        raise ValueError("the background is not finite: mask the pixels where it is unknown")
    if facts.variance is not None:
        unusable = whole and not np.any(np.isfinite(facts.variance) & (facts.variance > 0))
        if unusable or np.any(facts.variance[seen] < 0):
            raise ValueError("the variance must be positive: 0, NaN and infinity mark a pixel as missing")
        if facts.noise.counts:
            raise ValueError(f"variance= and {facts.noise!r} both state the noise: pass one of them")
    if facts.noise.kind == "poisson" and np.any(values[seen] < 0):
        raise ValueError(
            "the image has negative values, which Poisson counts cannot: pass the raw counts, with"
            " background= for what was subtracted, or use noise='camera'"
        )
    if facts.gamma and (facts.variance is not None or facts.noise.counts or np.any(facts.background)):
        raise ValueError(
            "variance, background and counted noise describe linear data: they do not go with gamma"
        )


def shared_facts(noise: Any, saturation: Any, positive: Any, screen: Any) -> Facts:
    """What holds for all channels and needs no look at the data; see `deconvolve`."""
    return Facts(
        _noise(noise),
        saturation=None if saturation is None else finite_number(saturation, "saturation"),
        positive=None if positive is None else truth_value(positive, "positive"),
        screen=truth_value(screen, "screen"),
    )


def channel_facts(
    observed: np.ndarray, axis: int | None, shared: Facts, variance: Any, background: Any, gamma: Any
) -> list[Facts]:
    """The facts of each channel of `observed`. `Series.of` has checked the shapes of the maps."""
    if gamma is not None:
        shared = shared._replace(
            gamma=gamma_curve(gamma, np.abs(observed[np.isfinite(observed)]).max(initial=0.0))
        )
    channels = [observed] if axis is None else list(np.moveaxis(observed, axis, 0))
    each = [shared] * len(channels)
    for name, given in {"variance": variance, "background": background}.items():
        if given is not None:
            maps = _maps(given, f"the {name}", observed.shape, axis)
            each = [facts._replace(**{name: one}) for facts, one in zip(each, maps, strict=True)]  # type: ignore[arg-type]
    for facts, values in zip(each, channels, strict=True):
        check_facts(facts, values)
    return each
