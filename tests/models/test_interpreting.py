"""A model in `jax.numpy` is run by NumPy, and means the same."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from shortcuts import one_model, paper_data, quietly

import deconvzoo as dz
from deconvzoo.models import interpreting

UNARY = "abs cos cosh exp expm1 log log1p sign sin sinh sqrt square tan tanh negative arctan"
BINARY = "add subtract multiply divide maximum minimum power arctan2 hypot logaddexp less equal"


def of_first(function):
    return lambda a, b: function(a)


FUNCTIONS = (
    {name: of_first(getattr(jnp, name)) for name in UNARY.split()}
    | {name: getattr(jnp, name) for name in BINARY.split()}
    | {name: of_first(getattr(jax.scipy.special, name)) for name in ("expit", "erf", "erfc", "gammaln")}
    | {
        "where": lambda a, b: jnp.where((a >= b) & ~(a > 1) | (a <= -1) | (a != a), a**-2, b),
        "sinc": lambda a, b: jnp.sinc(a) + jax.nn.softplus(b),
        "shapes": lambda a, b: jnp.stack([a[0], b])[:, ::2].reshape(-1)[:, None] * jnp.sum(a, 1),
        "take": lambda a, b: b[np.array([[3, 0], [-1, 1]])],
        "take beyond the end": lambda a, b: b[jnp.array([1, 9])],
        "whole numbers": lambda a, b: jax.lax.div((5 * a).astype(int), 2) + 1,
        "left to JAX": lambda a, b: jnp.cumsum(jnp.sort(a), 1) @ b,
    }
)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_numpy_gives_what_jax_does(name):
    a, b = np.random.default_rng(0).normal(size=(3, 4)), np.array([0.3, 2.0, -1.0, 0.0])
    (found,) = interpreting.Interpreted(lambda *both: [FUNCTIONS[name](*both)])(a, b)
    with jax.enable_x64(True):
        np.testing.assert_allclose(
            found, np.asarray(FUNCTIONS[name](jnp.asarray(a), jnp.asarray(b))), rtol=1e-12, strict=True
        )


def turned(xp, scale=lambda: 40.0):
    def psd(nu):
        angle, length = (
            numpyro.sample("angle", dist.Uniform(0, 1.5)),
            numpyro.sample("length", dist.LogNormal()),
        )
        along = xp.cos(angle) * nu[0] + xp.sin(angle) * nu[1]
        return (1 + scale() * ((length * along) ** 2 + nu[0] ** 2 + nu[1] ** 2)) ** -2.0

    return one_model(psd, dz.psd.white())


def compared(y, models):
    return quietly(dz.compare, y, dz.psf.sinc(1), models=models, method="quadrature", check_psf=False)


def test_a_new_size_compiles_nothing_and_gives_numpys_evidence():
    y, events = paper_data(), []
    compared(y, turned(jnp))

    def listen(name, *_, **__):
        events.append(name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        found = compared(y[:61, :53], turned(jnp))
        during = events.copy()
        jax.jit(lambda x: x + 1)(1.0)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert [any("backend_compile" in name for name in each) for each in (during, events)] == [False, True]
    peer = compared(y[:61, :53], turned(np))
    assert found[found.best].log_evidence == pytest.approx(peer[peer.best].log_evidence, abs=1e-4)


def test_a_function_that_remembers_its_arrays_is_not_left_with_a_tracer():
    scale = functools.cache(lambda: jnp.sqrt(1600.0))
    compared(paper_data(size=32), turned(jnp, scale))
    assert float(scale()) == 40


def test_a_variable_that_is_edited_later_is_still_noticed():
    numbers = {"scale": 40.0}
    found = compared(paper_data(size=32), turned(jnp, lambda: numbers["scale"]))
    numbers["scale"] = 4.0
    with pytest.raises(dz.ModelError, match="has changed"):
        found.add({"white": dz.paper_zoo()["white/white"]})


def test_a_spectrum_that_is_negative_only_between_the_checked_frequencies_is_refused():
    def psd(nu):
        return jnp.where(jnp.abs(jnp.abs(nu[0]) - 1 / 64) < 1e-3, -1.0, 1.0) + 0 * nu[1]

    with pytest.raises(dz.ModelError, match="is negative"):
        dz.compare(paper_data(), dz.psf.sinc(1), models=one_model(psd, dz.psd.white()), boundary="periodic")
