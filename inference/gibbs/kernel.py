"""The Gibbs sampler over the whole image, as a NumPyro kernel."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer.mcmc import MCMCKernel

from ...imaging import observe, periodogram
from ...imaging.arrays import Array
from ...imaging.observation import check_pixels, pixels
from ...models import Candidate, Frame, Model
from ...models.structure import sites
from ..fitting.candidates import fit_candidates
from ..fitting.fit import Fit
from .conditionals import Spectra, draw_image, log_likelihood_terms, precision_log_rate

GAMMAS = ("gamma_x", "gamma_e")
#: Without a fit, steps are this many times ``P^-1/2``: a log gamma's deviation is at least ``(2 / P)^1/2``.
_BLIND_STEP = 4
#: Posterior draws for the covariance of the steps, which then errs by under a tenth.
_SPREAD_DRAWS = 400
#: Over ``P``, a variance far below any posterior's, which keeps that covariance positive definite.
_LEAST_SPREAD = 1e-4
#: The best scale of a random walk on a Gaussian, in deviations over the root of the dimension.
_RANDOM_WALK = 2.4
#: The range of a step's log10 length. Several lengths serve a narrow peak and a plateau beside it alike.
_SHORTEST, _LONGEST = -1.0, 0.3


class GibbsState(NamedTuple):
    """The state of one chain."""

    z: dict[str, Array]
    #: Log rates of the Gamma conditionals that the gammas were drawn from, which Chib's estimate needs.
    log_rate_x: Array
    log_rate_e: Array
    #: Turns standard normals into a Metropolis step.
    steps: Array
    rng_key: Array


def _arguments(frame: Any = None, y: Any = None) -> tuple[Frame, Any]:
    if not isinstance(frame, Frame) or y is None:
        raise TypeError("run the Gibbs kernel as mcmc.run(key, Frame(y.shape, psf), y)")
    return frame, y


def _spectra(trace: Mapping[str, Any], frame: Frame) -> Spectra:
    transfer = frame.psf.at({name: site["value"] for name, site in trace.items()}).on(frame.grid)
    return Spectra(trace["x"]["fn"].log_psd, trace["y"]["fn"].log_psd, frame.grid.expand(transfer))


def collapsed(model: Model) -> Model:
    """The same model with the image integrated out."""

    def marginal_model(frame: Frame, y: Any = None) -> None:
        zero = np.zeros(frame.shape)
        with (
            handlers.block(hide=["x", "y"]),
            handlers.trace() as trace,
            handlers.substitute(data={"x": zero}),
        ):
            model(frame, zero)
        variances = _spectra(trace, frame).log_variances(*(jnp.log(trace[name]["value"]) for name in GAMMAS))
        data = dist.Normal(0.0, jnp.exp(0.5 * jnp.logaddexp(*variances)), validate_args=False)
        numpyro.sample("y", data.to_event(len(frame.shape)), obs=frame.fourier(y))

    return marginal_model


def reference_fit(candidate: Candidate, y: Any) -> Fit:
    """The candidate fitted to `y` as the kernel sees it: periodic, with zero mean and its own units."""
    values = pixels(y)
    check_pixels(values)
    observation = observe(values, [candidate.blur], "periodic", standardize=False)
    return next(fit_candidates([candidate], observation, periodogram(observation), thorough=True, seed=0))


class Gibbs(MCMCKernel):
    """Draws ``x``, then ``gamma_x`` and ``gamma_e``, from their closed-form conditionals.

    Spectra and priors come from `model`. Run it as ``MCMC(Gibbs(model), ...).run(key, frame, y)``.

    Parameters
    ----------
    model
        A model function of ``(frame, y=None)``.
    sweep
        ``"collapsed"`` opens each sweep with a Metropolis move on the gammas, with the image integrated
        out. ``"paper"`` is the paper's sweep without it, which barely moves where image or noise is not
        needed to explain the data. Shape parameters take that Metropolis move either way.
    keep_image
        Whether to keep the draws of ``x``; `Frame.pixels` turns them into images.
    """

    def __init__(self, model: Model, *, sweep: str = "collapsed", keep_image: bool = False) -> None:
        if sweep not in ("collapsed", "paper"):
            raise ValueError(f"sweep must be 'collapsed' or 'paper', not {sweep!r}")
        self._model, self._sweep, self._keep_image = model, sweep, keep_image

    @property
    def model(self) -> Model:
        """The model over the sites that are kept, from which ArviZ takes the data and the likelihood."""
        return self._model if self._keep_image else collapsed(self._model)

    @property
    def sample_field(self) -> str:
        return "z"

    @property
    def default_fields(self) -> tuple[str, ...]:
        return "z", "log_rate_x", "log_rate_e"

    def candidate(self, frame: Frame) -> Candidate:
        """The model as read, and checked, on this frame."""
        with jax.ensure_compile_time_eval():
            return Candidate(getattr(self._model, "__name__", "model"), self._model, frame.psf, frame.grid)

    def _free(self, z: Mapping[str, Array]) -> dict[str, Array]:
        return {name: dist.biject_to(support).inv(z[name]) for name, support in self._supports.items()}

    def _bound(self, free: Mapping[str, Array]) -> dict[str, Array]:
        return {name: dist.biject_to(support)(free[name]) for name, support in self._supports.items()}

    def _spread(self, candidate: Candidate, y: Any) -> tuple[Array, Array]:
        """A start and a step matrix in free coordinates: from the posterior, unless the data are traced."""
        if isinstance(y, jax.core.Tracer):
            z = candidate.parameters.at(np.zeros(candidate.parameters.size)) | dict.fromkeys(
                GAMMAS, 1 / jnp.mean(y**2)
            )
            start = ravel_pytree(self._free(z))[0]
            return start, jnp.eye(len(start)) * _BLIND_STEP / math.sqrt(y.size)
        with jax.ensure_compile_time_eval():
            fit = reference_fit(candidate, y)
        index = fit.weighted_points.resample(_SPREAD_DRAWS)
        sums = fit.weighted_points.sums.take(index)
        draws = fit.marginal.gammas(sums, fit.marginal.draw_log_gamma_e(sums, np.random.default_rng(0)))
        draws |= candidate.parameters.values(fit.weighted_points.points[index])
        free = jax.vmap(lambda z: ravel_pytree(self._free(z))[0])(draws)
        spread = jnp.cov(free.T) + _LEAST_SPREAD / y.size * jnp.eye(free.shape[1])
        return free[len(free) // 2], jnp.linalg.cholesky(spread) * _RANDOM_WALK / math.sqrt(free.shape[1])

    def init(
        self, rng_key: Array, num_warmup: int, init_params: Any, model_args: tuple, model_kwargs: dict
    ) -> GibbsState:
        frame, y = _arguments(*model_args, **model_kwargs)
        frame.fourier(y)
        candidate = self.candidate(frame)
        self._gamma_priors = candidate.prior_x, candidate.prior_e
        self._supports = dict.fromkeys(GAMMAS, dist.constraints.positive)
        self._supports |= {name: prior.support for name, prior in candidate.priors.items()}
        shapes = dict.fromkeys(GAMMAS, ()) | candidate.parameters.shapes
        unravel = ravel_pytree({name: jnp.zeros(shape) for name, shape in shapes.items()})[1]
        start, steps = self._spread(candidate, y if isinstance(y, jax.core.Tracer) else pixels(y))
        if self._sweep == "paper":
            steps *= ravel_pytree(
                {n: jnp.full(shape, float(n not in GAMMAS)) for n, shape in shapes.items()}
            )[0][:, None]

        def one_chain(key: Array, given: Mapping[str, Array]) -> GibbsState:
            z = self._bound(unravel(start))
            z |= {name: jnp.asarray(given[name], start.dtype) for name in z.keys() & given.keys()}
            image = {"x": jnp.zeros(frame.shape)} if self._keep_image else {}
            return GibbsState(z | image, jnp.zeros(()), jnp.zeros(()), steps, key)

        single = numpyro.util.is_prng_key(rng_key)
        return (one_chain if single else jax.vmap(one_chain))(rng_key, init_params or {})

    def _posterior(self, free: Mapping[str, Array], frame: Frame, y: Array) -> tuple[Spectra, Array, Array]:
        """The spectra, the log prior in free coordinates, and the likelihood's terms."""
        z = self._bound(free)
        trace = sites(self._model, frame, z | {"x": np.zeros(frame.shape)}, np.zeros(frame.shape))
        log_prior = sum(
            jnp.sum(trace[name]["fn"].log_prob(z[name]))
            + jnp.sum(dist.biject_to(support).log_abs_det_jacobian(free[name], z[name]))
            for name, support in self._supports.items()
        )
        spectra = _spectra(trace, frame)
        return spectra, log_prior, log_likelihood_terms(spectra, y, *(free[name] for name in GAMMAS))

    def _move(
        self, key: Array, state: GibbsState, frame: Frame, y: Array
    ) -> tuple[dict[str, Array], Spectra]:
        free = self._free(state.z)
        spectra, log_prior, terms = self._posterior(free, frame, y)
        if self._sweep == "paper" and len(free) == len(GAMMAS):
            return free, spectra
        keys = jax.random.split(key, 3)
        flat, unravel = ravel_pytree(free)
        length = 10 ** jax.random.uniform(keys[0], minval=_SHORTEST, maxval=_LONGEST)
        trial = unravel(flat + length * state.steps @ jax.random.normal(keys[1], flat.shape))
        trial_spectra, trial_prior, trial_terms = self._posterior(trial, frame, y)
        accept = jnp.log(jax.random.uniform(keys[2])) < jnp.sum(trial_terms - terms) + trial_prior - log_prior
        return jax.tree.map(
            lambda new, old: jnp.where(accept, new, old), (trial, trial_spectra), (free, spectra)
        )

    def _step(self, state: GibbsState, frame: Frame, y: Array) -> GibbsState:
        """One sweep, through the conditionals that follow the paper's equation (4)."""
        key, move_key, image_key, *gamma_keys = jax.random.split(state.rng_key, 5)
        free, spectra = self._move(move_key, state, frame, y)
        # x | y, gamma_x, gamma_e
        x, *squares = draw_image(
            spectra, y, free["gamma_x"], free["gamma_e"], jax.random.normal(image_key, y.shape)
        )
        # gamma_x | x and gamma_e | x, y, whose rates are kept for equation (3)
        rates = []
        for name, prior, square, gamma_key in zip(
            GAMMAS, self._gamma_priors, squares, gamma_keys, strict=True
        ):
            rates.append(precision_log_rate(math.log(prior.beta), free[name], square))
            free[name] = jnp.log(jax.random.gamma(gamma_key, prior.alpha + y.size / 2)) - rates[-1]
        z = self._bound(free) | ({"x": x} if self._keep_image else {})
        return GibbsState(z, rates[0], rates[1], state.steps, key)

    def sample(self, state: GibbsState, model_args: tuple, model_kwargs: dict) -> GibbsState:
        frame, y = _arguments(*model_args, **model_kwargs)
        coefficients = jnp.asarray(frame.fourier(y))

        def step(one: GibbsState) -> GibbsState:
            return self._step(one, frame, coefficients)

        return jax.vmap(step)(state) if jnp.ndim(state.log_rate_x) else step(state)
