"""Variants of a model with one observation for each frequency, as ArviZ needs them."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers

from ...imaging.arrays import Array
from ...models import Frame, Model
from ...models.precision import GAMMAS
from .conditionals import Spectra


def _observe(frame: Frame, mean: Array, log_variance: Array, y: Any) -> None:
    deviation = jnp.broadcast_to(jnp.exp(0.5 * log_variance), frame.shape)
    with numpyro.plate_stack("frequency", frame.shape):
        numpyro.sample("y", dist.Normal(mean, deviation, validate_args=False), obs=frame.fourier(y))


def collapsed(model: Model) -> Model:
    """The same model with the image integrated out."""

    def marginal_model(frame: Frame, y: Any = None, *args: Any, **kwargs: Any) -> None:
        zero = np.zeros(frame.shape)
        with (
            handlers.block(hide=["x", "y"]),
            handlers.trace() as trace,
            handlers.substitute(data={"x": zero, "y": zero}),
        ):
            model(frame, y, *args, **kwargs)
        transfer = frame.psf.at({name: site["value"] for name, site in trace.items()}).on(frame.grid)
        image, noise = (trace[name]["fn"] for name in GAMMAS.values())
        spectra = Spectra(image.log_psd, noise.log_psd, frame.grid.expand(transfer))
        variances = spectra.log_variances(jnp.log(image.precision), jnp.log(noise.precision))
        _observe(frame, 0.0, jnp.logaddexp(*variances), y)

    return marginal_model


def of_parameters(model: Model) -> Model:
    """The priors alone, where the image is neither kept nor has a closed integral."""

    def prior_model(frame: Frame, y: Any = None, *args: Any, **kwargs: Any) -> None:
        with (
            handlers.block(hide=["x", "y"]),
            handlers.substitute(data=dict.fromkeys("xy", np.zeros(frame.shape))),
        ):
            model(frame, y, *args, **kwargs)

    return prior_model


def by_frequency(model: Model) -> Model:
    """The same model, image and all."""

    def pointwise_model(frame: Frame, y: Any = None, *args: Any, **kwargs: Any) -> None:
        with handlers.block(hide=["y"]), handlers.trace() as trace, handlers.substitute(data={"y": 0.0}):
            model(frame, y, *args, **kwargs)
        data = trace["y"]["fn"]
        _observe(frame, data.loc, data.log_psd - jnp.log(data.precision), y)

    return pointwise_model
