"""The posterior that the Gibbs kernel samples, in JAX. Every evaluation runs the model function.

Its *free* coordinates are NumPyro's unconstrained ones, in which a precision is its logarithm.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.flatten_util import ravel_pytree

from ...imaging.arrays import Array
from ...models import Candidate, Frame, Model
from ...models.precision import GAMMAS
from ...models.running import Experiment, Probe, Site, Trace, prior_of, run
from .conditionals import Spectra, draw_image, log_likelihood_terms, standard_normal

Values = Mapping[str, Array]


class Place(NamedTuple):
    """The model at one setting of the free coordinates. Pairs are for ``gamma_x`` and ``gamma_e``."""

    free: dict[str, Array]
    #: The values of the sampled and the deterministic sites.
    values: dict[str, Array]
    spectra: Spectra
    log_gammas: Array
    #: What turns those into the logs of precisions in the data's units.
    log_units: Array
    #: The shapes and log rates of the conjugate priors; 0 and -inf where there is none.
    alphas: Array
    log_betas: Array
    #: The log prior in free coordinates, less the terms ``alpha log gamma - beta gamma``.
    log_prior: Array
    #: ``1 / df`` of image and noise.
    tails: Array


class Target:
    """A `candidate` on periodic data `y` with zero mean. `model` is its function of ``(frame, y)``."""

    def __init__(self, candidate: Candidate, model: Model, frame: Frame, y: Any) -> None:
        self.candidate, self._model, self.grid = candidate, model, frame.grid
        self._experiment = Experiment(frame.shape, frame.psf, y)
        #: The real Fourier coefficients, and the degrees of freedom that each is worth.
        self.coefficients, self.weights = self._experiment.coefficients, np.ones(())
        self.log_scale = 0.0

    @property
    def conjugate(self) -> list[str]:
        """The precisions that have closed-form conditionals."""
        return [name for name, one in self.candidate.structure.precisions.items() if one.conjugate]

    @property
    def freedom(self) -> float:
        return float(np.broadcast_to(self.weights, self.grid.shape).sum())

    def _trace(self, value: Callable[[Site], Array]) -> Trace:
        probe = Probe(self.grid.nu, self._experiment)
        trace = run(self._model, probe, self._experiment.y, lambda s: 0.0 if s["name"] == "x" else value(s))
        for name, prior in self.candidate.blur.priors.items():
            trace[name] = {"name": name, "fn": prior, "kwargs": {}}
            trace[name]["value"] = value(trace[name])
        return trace

    def _spectra(self, log_image: Array, log_noise: Array, transfer: Array) -> tuple[Spectra, Array]:
        """The spectra at each coefficient, from those on the half-plane, and the `Place.log_units`."""
        return Spectra(*map(self.grid.expand, (log_image, log_noise, transfer))), jnp.zeros(2)

    def free_of(self, values: Values) -> dict[str, Array]:
        """The free coordinates of these values of the sampled sites."""
        trace = self._trace(lambda site: values[site["name"]])
        return {n: dist.biject_to(trace[n]["fn"].support).inv(values[n]) for n in self.candidate.sampled}

    def at(self, free: Values) -> Place:
        """Run the model."""
        structure, terms = self.candidate.structure, []

        def value(site: Site) -> Array:
            name, transform = site["name"], dist.biject_to(site["fn"].support)
            bound = transform(free[name])
            if name not in self.conjugate:
                terms.extend(
                    [prior_of(site).log_prob(bound), transform.log_abs_det_jacobian(free[name], bound)]
                )
            return bound

        trace = self._trace(value)
        terms += [trace[name]["fn"].log_prob(trace[name]["value"]) for name in structure.conditioned]
        gammas = []
        for name, field in GAMMAS.items():
            if name in self.conjugate:
                alpha, log_beta = (
                    getattr(trace[name]["fn"], "concentration", 1.0),
                    jnp.log(trace[name]["fn"].rate),
                )
                terms.append(alpha * log_beta - jax.scipy.special.gammaln(alpha))
                gammas.append([free[name], alpha, log_beta])
            else:
                gammas.append([jnp.log(trace[field]["fn"].precision), 0.0, -jnp.inf])
        values = {name: jnp.asarray(trace[name]["value"]) for name in (*free, *structure.derived)}
        transfer = self.candidate.blur.at(values).on(self.grid)
        spectra, log_units = self._spectra(trace["x"]["fn"].log_psd, trace["y"]["fn"].log_psd, transfer)
        log_gammas, alphas, log_betas = jnp.array(gammas).T
        log_prior = jnp.asarray(sum(jnp.sum(term) for term in terms))
        tails = jnp.array([1 / trace[field]["fn"].df for field in GAMMAS.values()])
        return Place(dict(free), values, spectra, log_gammas, log_units, alphas, log_betas, log_prior, tails)

    def sums(self, place: Place) -> tuple[Array, Array]:
        """The terms of ``log det R_y`` up to a constant, and ``y' R_y^-1 y / 2`` plus each ``beta gamma``."""
        log_variance = jnp.logaddexp(*place.spectra.log_variances(*place.log_gammas))
        squares = (self.coefficients * jnp.exp(-0.5 * log_variance)) ** 2
        return log_variance, jnp.sum(squares) / 2 + jnp.sum(jnp.exp(place.log_betas + place.log_gammas))

    def log_joint(self, place: Place) -> Array:
        """``log p(y, free)``, the numerator of the paper's equation (2)."""
        terms = log_likelihood_terms(place.spectra, self.coefficients, *place.log_gammas) - self.log_scale
        of_gammas = place.alphas @ place.log_gammas - jnp.sum(jnp.exp(place.log_betas + place.log_gammas))
        total = place.log_prior + of_gammas + jnp.sum(jnp.where(self.weights > 0, self.weights * terms, 0.0))
        return jnp.where(jnp.isnan(total), -jnp.inf, total)

    def draw(self, place: Place, key: Array) -> tuple[Array, Array, Array]:
        """``x | y, gamma_x, gamma_e`` and its two squared norms: see `draw_image`."""
        normal = standard_normal(key, self.grid.shape)
        return draw_image(place.spectra, self.coefficients, place.log_gammas[0], place.log_gammas[1], normal)


def flat(free: Values) -> Array:
    """The free coordinates as one vector, in the order of their sorted names."""
    return ravel_pytree(dict(free))[0]
