"""The Gibbs sampler over the whole image, as a NumPyro kernel."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.infer.mcmc import MCMCKernel

from ...imaging import observe, periodogram
from ...imaging.arrays import Array
from ...imaging.observation import check_pixels, pixels
from ...imaging.warning import warn
from ...models import Candidate, Frame, Model
from ...models.audit import audit
from ...models.precision import GAMMAS
from ...models.running import uncompiled
from ..fitting.candidates import fit_candidates
from .collapsed import by_frequency, collapsed, of_parameters
from .conditionals import precision_log_rate
from .move import move, moving, rescales
from .tails.rotation import forward
from .tails.sweep import Tailed
from .target import Target, flat

#: Posterior draws for the covariance of the steps, which then errs by under a tenth.
_SPREAD_DRAWS = 400
#: Over ``P``, a variance far below any posterior's, which keeps that covariance positive definite.
_LEAST_SPREAD = 1e-4
#: The best scale of a random walk on a Gaussian, in deviations over the root of the dimension.
_RANDOM_WALK = 2.4
#: With no fit to go by, steps begin at this length, and log precisions start with this deviation.
_FIRST_STEP, _DISPERSION = 0.1, 2.0


class GibbsState(NamedTuple):
    """The state of one chain."""

    z: dict[str, Array]
    #: Log rates of the Gamma conditionals that the gammas were drawn from, which Chib's estimate needs.
    log_rate_x: Array
    log_rate_e: Array
    #: Turns standard normals into a Metropolis step.
    steps: Array
    rng_key: Array
    #: The chance of acceptance of the last such step.
    accept_prob: Array = 1.0
    #: The number of sweeps so far, and the number over which the steps are tuned.
    i: Array = 0
    tuned: Array = 0
    #: Under heavy tails, the part of image and noise that the data do not see.
    null: Array = None


def split_arguments(
    frame: Any = None, y: Any = None, *args: Any, **kwargs: Any
) -> tuple[Frame, Any, tuple, dict]:
    """A run's frame, its data, and the model's further arguments."""
    if not isinstance(frame, Frame) or y is None:
        raise TypeError("run the Gibbs kernel as mcmc.run(key, Frame(y.shape, psf), y)")
    return frame, y, args, kwargs


def _traced(values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def _bound(model: Model, args: tuple, kwargs: dict) -> Model:
    return (lambda frame, y: model(frame, y, *args, **kwargs)) if args or kwargs else model


class Gibbs(MCMCKernel):
    """Draws ``x``, then ``gamma_x`` and ``gamma_e``, from their closed-form conditionals.

    Spectra and priors come from `model`. Run it as ``MCMC(Gibbs(model), ...).run(key, frame, y)``. Further
    arguments of that call go to the model. A `StationaryStudent` adds a Gamma weight for each pixel to the
    sweep, and ``x`` is then drawn by conjugate gradients.

    Parameters
    ----------
    model
        A model function of ``(frame, y=None)``.
    sweep
        ``"collapsed"`` opens each sweep with a Metropolis move on the gammas, with the image integrated
        out. ``"paper"`` is the paper's sweep without it, which barely moves where image or noise is not
        needed to explain the data. Shape parameters, and precisions with no Gamma prior, take that
        Metropolis move either way.
    keep_image
        Whether to keep the draws of ``x``; `Frame.pixels` turns them into images.
    start
        ``"fitted"`` takes the chains' starts and steps from a fit of the posterior, so that they need little
        warm-up. ``"dispersed"`` uses no fit: chains start far apart, and tune their steps in the warm-up.
    """

    def __init__(
        self, model: Model, *, sweep: str = "collapsed", keep_image: bool = False, start: str = "fitted"
    ) -> None:
        if sweep not in ("collapsed", "paper"):
            raise ValueError(f"sweep must be 'collapsed' or 'paper', not {sweep!r}")
        if start not in ("fitted", "dispersed"):
            raise ValueError(f"start must be 'fitted' or 'dispersed', not {start!r}")
        self._model, self._collapse, self._keep_image = model, sweep == "collapsed", keep_image
        self._start = start
        #: Whether the image and the noise of the last run had heavy tails.
        self.heavy: tuple[bool, ...] = (False, False)

    def __getstate__(self) -> dict[str, Any]:
        # What was read of the model holds closures, and `init` reads it again.
        return {name: value for name, value in vars(self).items() if name != "_candidate"}

    @property
    def model(self) -> Model:
        """The model over the sites that are kept, from which ArviZ takes the data and the likelihood."""
        model = uncompiled(self._model)
        if self._keep_image:
            return model if self.heavy[1] else by_frequency(model)
        return of_parameters(model) if any(self.heavy) else collapsed(model)

    @property
    def sample_field(self) -> str:
        return "z"

    @property
    def default_fields(self) -> tuple[str, ...]:
        return "z", "log_rate_x", "log_rate_e", "accept_prob"

    def candidate(self, frame: Frame, y: Any = None, *args: Any, **kwargs: Any) -> Candidate:
        """The model as read, and checked, on this frame and these data."""
        if _traced((args, kwargs)):
            raise TypeError("the model's further arguments must be concrete when the run starts, not traced")
        name, model = getattr(self._model, "__name__", "model"), _bound(self._model, args, kwargs)
        with jax.ensure_compile_time_eval():
            return Candidate(
                name, model, frame.psf, frame.grid, y=None if y is None or _traced(y) else pixels(y)
            )

    def _read(self, model_args: tuple, model_kwargs: dict) -> Candidate:
        frame, y, args, kwargs = split_arguments(*model_args, **model_kwargs)
        if np.shape(y) != frame.shape:
            raise ValueError(f"the image has shape {np.shape(y)}, but the frame has shape {frame.shape}")
        frame.fourier(y)
        candidate = self.candidate(frame, y, *args, **kwargs)
        with jax.ensure_compile_time_eval():
            audit(candidate)
        for finding in candidate.findings():
            warn(finding.about(f"{candidate.name}: ", models=[candidate.name]))
        return candidate

    def _tails(self, candidate: Candidate) -> tuple[bool, ...]:
        return candidate.structure.heavy

    def target(self, candidate: Candidate, model_args: tuple, model_kwargs: dict) -> Target:
        """The posterior for a run with these arguments."""
        frame, y, args, kwargs = split_arguments(*model_args, **model_kwargs)
        model = _bound(self._model, args, kwargs)
        plain = candidate.structure.model is candidate.model
        return Target(candidate, model if plain else uncompiled(model), frame, y)

    def _fitted(self, target: Target, y: np.ndarray, chains: int) -> tuple[dict[str, Array], Array]:
        """Starts and a step matrix from the posterior."""
        candidate = target.candidate
        check_pixels(y)
        observation = observe(y, [candidate.blur], "periodic", standardize=False)
        with jax.ensure_compile_time_eval():
            fit = next(
                fit_candidates([candidate], observation, periodogram(observation), thorough=True, seed=0)
            )
            index = fit.weighted_points.resample(_SPREAD_DRAWS)
            sums = fit.weighted_points.sums.take(index)
            draws = fit.marginal.gammas(sums, fit.marginal.draw_log_gamma_e(sums, np.random.default_rng(0)))
            draws |= candidate.parameters.values(fit.weighted_points.points[index])
        free = jax.jit(jax.vmap(target.free_of))({name: draws[name] for name in candidate.sampled})
        chosen = (np.arange(chains) + 1) * _SPREAD_DRAWS // (chains + 1)
        starts = {name: np.asarray(draws[name])[chosen] for name in candidate.sampled}
        active = moving(target, {name: value[0] for name, value in free.items()}, self._collapse)
        if rescales(target, self._collapse):
            free["gamma_x"] -= free["gamma_e"]
        spread = jnp.atleast_2d(jnp.cov(jax.vmap(flat)(free).T)) * np.outer(active, active)
        root = jnp.linalg.cholesky(spread + _LEAST_SPREAD / y.size * jnp.eye(len(active)))
        return starts, root * active * _RANDOM_WALK / math.sqrt(max(active.sum(), 1))

    def _dispersed(self, target: Target, keys: Array) -> dict[str, Array]:
        """Starts from the prior, with precisions at which image or noise has about the data's variance."""
        candidate = target.candidate
        rng = np.random.default_rng(0 if _traced(keys) else np.ravel(jax.random.key_data(keys)))
        with jax.ensure_compile_time_eval():
            shapes = candidate.parameters.values(rng.standard_normal((len(keys), candidate.parameters.size)))
        starts = shapes | {name: np.ones(len(keys)) for name in target.conjugate}

        def levels(values: Mapping[str, Array]) -> Array:
            logs = target.at(target.free_of(values)).spectra.log_variances(0.0, 0.0)
            means = [jax.nn.logsumexp(log, b=np.broadcast_to(target.weights, log.shape)) for log in logs]
            return jnp.array(means) - jnp.log(jnp.sum(target.weights * target.coefficients**2))

        logs = jax.jit(jax.vmap(levels))(starts) + _DISPERSION * rng.standard_normal((len(keys), 2))
        return starts | {
            n: jnp.exp(log) for n, log in zip(GAMMAS, logs.T, strict=True) if n in target.conjugate
        }

    def init(
        self, rng_key: Array, num_warmup: int, init_params: Any, model_args: tuple, model_kwargs: dict
    ) -> GibbsState:
        self._candidate = self._read(model_args, model_kwargs)
        target, single = (
            self.target(self._candidate, model_args, model_kwargs),
            numpyro.util.is_prng_key(rng_key),
        )
        self.heavy = self._tails(self._candidate)
        if not self._candidate.sampled and not (any(self.heavy) and self._keep_image):
            raise self._candidate.refusal("it fixes every parameter, so the kernel has nothing to sample")
        keys = rng_key[None] if single else rng_key
        y = split_arguments(*model_args, **model_kwargs)[1] if model_args or model_kwargs else None
        try:
            if not self._candidate.sampled:
                starts, steps, tuned = dict[str, Array](), jnp.zeros((0, 0)), 0
            elif self._start == "fitted" and not _traced(y):
                # The fit is of Gaussian tails, so under heavy ones its steps are only a guess.
                (starts, steps), tuned = (
                    self._fitted(target, pixels(y), len(keys)),
                    num_warmup * any(self.heavy),
                )
            else:
                starts, steps, tuned = self._dispersed(target, keys), None, num_warmup
        except jax.errors.JAXTypeError as error:
            raise self._candidate.refusal(
                "the kernel cannot trace it: compute with jax.numpy, and do not branch on a sampled value"
            ) from error
        given = {name: value for name, value in (init_params or {}).items() if name in starts}
        starts |= {name: jnp.broadcast_to(value, np.shape(starts[name])) for name, value in given.items()}

        def one_chain(key: Array, start: Mapping[str, Array]) -> GibbsState:
            free = target.free_of({name: jnp.asarray(value, float) for name, value in start.items()})
            image = {"x": jnp.zeros(target.grid.shape)} if self._keep_image else {}
            matrix = _FIRST_STEP * jnp.diag(moving(target, free, self._collapse)) if steps is None else steps
            zero = jnp.zeros(())
            null = (
                forward(target.grid, jax.random.normal(key, target.grid.shape)) if any(self.heavy) else None
            )
            return GibbsState(
                target.at(free).values | image, zero, zero, matrix, key, zero + 1, 0, tuned, null
            )

        if single:
            return jax.jit(one_chain)(rng_key, {name: value[0] for name, value in starts.items()})
        return jax.jit(jax.vmap(one_chain))(keys, starts)

    def _step(self, state: GibbsState, target: Target) -> GibbsState:
        """One sweep, through the conditionals that follow the paper's equation (4)."""
        key, move_key, image_key, *gamma_keys = jax.random.split(state.rng_key, 5)
        tuning = jnp.where(state.i < state.tuned, state.i + 1, 0)
        tailed = Tailed(target) if any(self.heavy) else None
        log_joint = functools.partial(tailed.log_joint, null=state.null) if tailed else None
        place, acceptance, steps = move(
            target, target.free_of(state.z), state.steps, self._collapse, tuning, move_key, log_joint
        )
        # x | y, gamma_x, gamma_e
        if tailed:
            x, _, squares = drawn = tailed.draw(place, state.null, image_key)
        else:
            x, *squares = target.draw(place, image_key)
        # gamma_x | x and gamma_e | x, y, whose rates are kept for equation (3)
        free, rates = (
            dict(place.free),
            precision_log_rate(place.log_betas, place.log_gammas, jnp.array(squares)),
        )
        for k, name in enumerate(GAMMAS):
            if name in target.conjugate:
                shape = place.alphas[k] + target.grid.size / 2
                free[name] = jnp.log(jax.random.gamma(gamma_keys[k], shape)) - rates[k]
        after = target.at(free)
        z, null = (
            after.values | ({"x": x} if self._keep_image else {}),
            tailed and tailed.null(drawn, place, after),
        )
        return GibbsState(z, rates[0], rates[1], steps, key, acceptance, state.i + 1, state.tuned, null)

    def sample(self, state: GibbsState, model_args: tuple, model_kwargs: dict) -> GibbsState:
        target = self.target(self._candidate, model_args, model_kwargs)

        def step(one: GibbsState) -> GibbsState:
            return self._step(one, target)

        return jax.vmap(step)(state) if jnp.ndim(state.log_rate_x) else step(state)
