"""The declared priors' solvers against a generic optimiser, and their error bars against NUTS."""

import jax
import numpy as np
import pytest
from numpyro.infer import MCMC, NUTS, init_to_value
from numpyro.infer.util import log_density
from problems import ONE_MODEL, blocks, blurred, problem
from scipy import optimize

import deconvzoo as dz
from deconvzoo.imaging.accuracy import Accuracy
from deconvzoo.restoring import declared

NAMES = ["total_variation", "log_normal", "sparse"]


def tiny(name, shape=(32,), **arguments):
    """A scene of the prior's own kind, restored."""
    position = np.indices(shape).sum(axis=0) / sum(shape)
    scenes = {
        "total_variation": blocks(shape),
        "log_normal": 40 * np.exp(np.sin(9 * position)),
        "sparse": np.full(shape, 30.0),
    }
    scenes["sparse"].flat[[5, 19]] = 400, 3000
    kernel = dz.psf.gaussian(1.0).kernel(len(shape))
    y = blurred(scenes[name], kernel, 2.0, mode="wrap")
    y.flat[11] = np.nan
    return dz.priors.auto()[name].solve([problem(y, kernel, 2.0, **arguments)])[0]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "arguments",
    [
        {"boundary": "open", "variance": np.linspace(2, 6, 32)},
        {"shape": (6, 7), "colour": lambda nu: 1 / (0.1 + nu[0] ** 2)},
    ],
    ids=["open and uneven", "coloured"],
)
def test_the_solver_finds_the_mode_of_the_numpyro_model(name, arguments):
    ours = tiny(name, **arguments)
    given = (ours.problem.likelihood,)
    with jax.enable_x64(True):
        energy = jax.jit(
            jax.value_and_grad(
                lambda z: -log_density(ours.model, given, {}, {"z": z.reshape(ours.z.shape)})[0]
            )
        )
        # The sparse prior has many modes, so the search starts in the basin of ours, but well away from it.
        start = 0.7 * ours.z.ravel() if name == "sparse" else np.full(ours.z.size, ours.z.mean())
        theirs = optimize.minimize(
            lambda z: tuple(map(np.asarray, energy(z))),
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, None)] * start.size if name == "sparse" else None,
            options={"maxiter": 20_000, "maxfun": 40_000, "ftol": 1e-13},
        )
        assert float(energy(ours.z.ravel())[0]) == pytest.approx(theirs.fun, abs=0.02)
    image = ours.in_units(ours.field.image(theirs.x.reshape(ours.z.shape)))
    assert ours.findings == []
    assert np.abs(ours.mean() - image).max() < 0.2 * ours.std(np.random.default_rng(0), iter).max()


@pytest.mark.parametrize("name", NAMES)
def test_error_bars_against_nuts(name):
    ours = tiny(name)
    start = ours.z + (ours.field.scale if name == "sparse" else 0.0)
    with jax.enable_x64(True):
        kernel = NUTS(ours.model, init_strategy=init_to_value(values={"z": start}), max_tree_depth=8)
        mcmc = MCMC(kernel, num_warmup=300, num_samples=600, progress_bar=False)
        mcmc.run(jax.random.key(0), ours.problem.likelihood)
    draws = np.asarray(mcmc.get_samples()["x"]) * ours.problem.scale
    ratio = ours.std(np.random.default_rng(0), iter) / draws.std(axis=0)
    assert 0.75 < np.quantile(ratio, 0.1) < np.quantile(ratio, 0.9) < 1.3
    assert np.mean(np.abs(ours.mean() - draws.mean(axis=0)) < 2 * draws.std(axis=0)) > 0.9


@pytest.mark.parametrize("name", NAMES)
def test_a_search_that_is_cut_short_warns(name, monkeypatch):
    monkeypatch.setattr("deconvzoo.restoring.tiles.budget.FULL", Accuracy(steps=5))
    kernel = dz.psf.disk(2).kernel()
    with pytest.warns(dz.DeconvzooWarning, match=f"search for the {name} restoration did not converge"):
        restored = dz.deconvolve(
            blurred(blocks((24, 24)), kernel, 1.0), kernel, image_prior=name, **ONE_MODEL
        )
    assert any("did not converge" in message for message in restored.warnings)


def test_error_bars_that_are_cut_short_warn(monkeypatch):
    kernel = dz.psf.disk(2).kernel(1)
    restored = dz.deconvolve(
        blurred(blocks((90,)), kernel, 1.0), kernel, image_prior="total_variation", **ONE_MODEL
    )
    monkeypatch.setattr(declared, "MOST_DRAW_STEPS", 1)
    with pytest.warns(dz.DeconvzooWarning, match="error bars: they may be too narrow"):
        _ = restored.std
