"""What the user says of the data and their noise, checked once."""

from typing import Any

from . import noise as noise_models
from .imaging.arrays import finite_number, positive_number, truth_value
from .imaging.gamma import Gamma
from .restoring.noise.stated import NoiseModel
from .restoring.preparation import Facts

_NOISES = ("auto", "gaussian", "poisson", "camera")


def checked_noise(given: Any) -> NoiseModel:
    if isinstance(given, NoiseModel):
        return given
    if not isinstance(given, str) or given not in _NOISES:
        raise (ValueError if isinstance(given, str) else TypeError)(
            f"noise must be one of {', '.join(map(repr, _NOISES))} or an object from deconvzoo.noise, not"
            f" {given!r}; a known noise level is passed as variance="
        )
    return getattr(noise_models, given)()


def _gamma(given: Any) -> Gamma | None:
    """Its white is set once the data have been read."""
    if isinstance(given, str) and given.lower() != "srgb":
        raise ValueError(f"gamma must be 'srgb' or a number such as 2.2, not {given!r}")
    power = None if given is None or isinstance(given, str) else positive_number(given, "gamma")
    if given is None or power == 1:
        return None
    return Gamma(power, 1.0)


def shared_facts(noise: Any, saturation: Any, positive: Any, screen: Any, gamma: Any) -> Facts:
    """What holds for all channels and needs no look at the data; see `deconvolve`."""
    return Facts(
        checked_noise(noise),
        saturation=None if saturation is None else finite_number(saturation, "saturation"),
        positive=None if positive is None else truth_value(positive, "positive"),
        screen=truth_value(screen, "screen"),
        gamma=_gamma(gamma),
    )
