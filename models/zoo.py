"""The hierarchical model, and collections of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, cast, runtime_checkable

import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.primitives import Messenger

from ..imaging.arrays import Array, positive_number
from ..imaging.psf.parametric import is_prior
from . import psd
from .distribution import Stationary, StationaryGaussian, StationaryStudent
from .formula import unused_name
from .frame import Frame
from .psd import Psd, PsdFunction

#: A NumPyro model function ``model(frame, y=None)``.
Model = Callable[..., Any]

#: The gamma priors' shape and rate. On standardised data at 80 dB, gamma_e is 1e8 and beta * gamma_e 1e-4.
ALPHA, BETA = 1e-3, 1e-12

#: No scene has exactly the spectrum of a model, and coloured noise can stand in for the difference. Where a
#: scene's grain fills the frame, no quiet region shows that, and colour gained up to about this many nats
#: per sample on pictures with white noise. Colour that is worth modelling gains more.
COLOUR_HANDICAP = 0.002
#: `psd.filtered` can also form stripes longer than any quiet region, so it has this many times that.
_FILTERED = 4
#: `psd.leaked` has one parameter, and can imitate little.
_LEAKED = 0.5


@runtime_checkable
class Penalised(Protocol):
    """A model that must win by a penalty to be used in a restoration. A plain model function has none."""

    @property
    def handicap(self) -> float:
        """The penalty, in nats for each degree of freedom of the data."""


class _DistinctNames(Messenger):
    """Renames a site whose name is taken: with ``noise_`` if the image has it, or else with a number."""

    def __init__(self) -> None:
        self.seen: set[str] = set()
        self.of_image: set[str] = set()
        super().__init__()

    def process_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] in ("sample", "deterministic"):
            msg["name"] = unused_name("noise_" * (msg["name"] in self.of_image) + msg["name"], self.seen)
            self.seen.add(msg["name"])
            if msg["name"] == "x":
                self.of_image = set(self.seen)


@dataclass(frozen=True, eq=False)
class HeavyTailed:
    """A PSD whose field is a `StationaryStudent`; see `heavy_tailed`."""

    psd: PsdFunction
    df: Any
    #: The name of `df`, if it is learned.
    site: str = "df"


def heavy_tailed(psd: PsdFunction, df: Any = 3) -> HeavyTailed:
    """An image or a noise for `zoo` that has this PSD, and Student's tails in place of Gaussian ones.

    Parameters
    ----------
    psd
        The shape of the spectrum, as for a Gaussian field.
    df
        The degrees of freedom, a number or a prior: the fewer, the heavier the tails.
    """
    if not callable(psd):
        raise TypeError(f"psd must be a function of nu, like psd.white(), not {type(psd).__name__}")
    if is_prior(df) and (df.shape() or not np.all(getattr(df.support, "lower_bound", -1) >= 0)):
        raise ValueError("the prior of df must be one over a single positive number, like LogUniform(1, 100)")
    return HeavyTailed(psd, df if is_prior(df) else positive_number(df, "df"))


Spectrum = PsdFunction | HeavyTailed


def _field(frame: Frame, spectrum: Spectrum, gamma: Array, loc: Array = 0.0) -> Stationary:
    if not isinstance(spectrum, HeavyTailed):
        return StationaryGaussian(frame, spectrum, gamma, loc)
    df = numpyro.sample(spectrum.site, spectrum.df) if is_prior(spectrum.df) else spectrum.df
    return StationaryStudent(frame, spectrum.psd, gamma, df, loc)


def _of_noise(spectrum: Spectrum) -> Spectrum:
    """With ``noise_`` before the names of its built-in parameters."""
    if isinstance(spectrum, HeavyTailed):
        return replace(spectrum, psd=cast(PsdFunction, _of_noise(spectrum.psd)), site="noise_df")
    return spectrum.prefixed("noise_") if isinstance(spectrum, Psd) else spectrum


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The paper's model, ``y = Hx + e``, as a NumPyro model function of ``(frame, y=None)``."""

    image_psd: Spectrum
    noise_psd: Spectrum
    prior: dist.Gamma
    #: See `Penalised`.
    handicap: float = 0.0

    def __call__(self, frame: Frame, y: Any = None) -> None:
        with _DistinctNames():
            gamma_x = numpyro.sample("gamma_x", self.prior)
            gamma_e = numpyro.sample("gamma_e", self.prior)
            x = numpyro.sample("x", _field(frame, self.image_psd, gamma_x))
            observation = _field(frame, self.noise_psd, gamma_e, loc=frame.blur(x))
            numpyro.sample("y", observation, obs=frame.fourier(y))


def built_in(model: Model) -> bool:
    """Whether a model is made of the package's own formulas alone, so that no user's code runs in it."""
    if type(model) is not Hierarchy:
        return False
    psds = (one.psd if isinstance(one, HeavyTailed) else one for one in (model.image_psd, model.noise_psd))
    return all(type(one) is Psd and one.built_in for one in psds)


def zoo(
    image: Mapping[str, Spectrum],
    noise: Mapping[str, Spectrum],
    *,
    alpha: float = ALPHA,
    beta: float = BETA,
) -> dict[str, Model]:
    """Cross image and noise PSDs into models named ``"image/noise"``.

    Parameters
    ----------
    image, noise
        PSD functions by name: ``s_x`` and ``s_e``. Any of them may be `heavy_tailed`.
    alpha, beta
        Shape and rate of the Gamma prior of ``gamma_x`` and of ``gamma_e``.
    """
    for role, psds in (("image", image), ("noise", noise)):
        if not isinstance(psds, Mapping) or not psds:
            raise TypeError(f"{role} must be a dict of PSD functions by name, like {{'white': psd.white()}}")
        for name, function in psds.items():
            if not callable(function) and not isinstance(function, HeavyTailed):
                raise TypeError(
                    f"the {role} PSD {name!r} must be a function of nu, not {type(function).__name__}"
                )
    prior = dist.Gamma(positive_number(alpha, "alpha"), positive_number(beta, "beta"), validate_args=False)
    models: dict[str, Model] = {
        f"{image_name}/{noise_name}": Hierarchy(s_x, _of_noise(s_e), prior)
        for image_name, s_x in image.items()
        for noise_name, s_e in noise.items()
    }
    if len(models) < len(image) * len(noise):
        raise ValueError("two models would get the same 'image/noise' name: take '/' out of the PSDs' names")
    return models


def _families(omega: Any) -> dict[str, PsdFunction]:
    return {
        "lorentz": psd.lorentz(omega),
        "gauss": psd.gauss(omega),
        "laplace": psd.laplace(omega),
        "white": psd.white(),
    }


def paper_zoo(omega: Any = 0.1, *, alpha: float = ALPHA, beta: float = BETA) -> dict[str, Model]:
    """The paper's 16 models, with bandwidth `omega` in cycles per sample (a number or a prior)."""
    return zoo(_families(omega), _families(omega), alpha=alpha, beta=beta)


def adaptive_zoo(*, alpha: float = ALPHA, beta: float = BETA) -> dict[str, Model]:
    """Models whose shapes are learned: the default of `deconvolve`.

    They are the paper's 16 with learned bandwidths, and two spectra for real scenes under more kinds of
    noise. The noise's bandwidth has a lower limit, since slow noise cannot be told from the scene.
    `deconvolve` uses coloured noise only if it beats white noise by a penalty.
    """
    noise = {"white": psd.white()} | _families(dist.LogUniform(0.05, 1.0))
    of_scenes = noise | {"smoothed": psd.smoothed()}
    crosses: list[tuple[Mapping[str, PsdFunction], Mapping[str, PsdFunction]]] = [
        ({"flexible": psd.flexible()}, of_scenes | {"filtered": psd.filtered(), "leaked": psd.leaked()}),
        ({"matern": psd.matern()}, of_scenes),
        (_families(dist.LogUniform(0.003, 1.0)), noise),
    ]
    models = {name: model for cross in crosses for name, model in zoo(*cross, alpha=alpha, beta=beta).items()}
    for name, model in models.items():
        assert isinstance(model, Hierarchy)
        times = {"white": 0, "filtered": _FILTERED, "leaked": _LEAKED}.get(name.partition("/")[2], 1)
        models[name] = replace(model, handicap=times * COLOUR_HANDICAP)
    return models
