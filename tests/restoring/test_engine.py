"""The engine on bare arrays, and every prior under operators and likelihoods that none of them knows of."""

from dataclasses import replace

import dense
import numpy as np
import pytest
from problems import ONE_MODEL, blocks, blurred, measurement, rms, stars
from scipy import ndimage

import deconvzoo as dz
from deconvzoo.imaging import Grid
from deconvzoo.imaging.operators.binning import enlarged
from deconvzoo.imaging.operators.instrument import Instrument, Pose
from deconvzoo.restoring import step
from deconvzoo.restoring.channel import Input
from deconvzoo.restoring.choosing.choice import choose
from deconvzoo.restoring.engine import restore
from deconvzoo.restoring.exposures.combined import together
from deconvzoo.restoring.parts import representative_parts
from deconvzoo.restoring.priors.default import named_priors
from deconvzoo.restoring.problem import Problem
from deconvzoo.restoring.source import Source
from deconvzoo.restoring.task import Task

ACROSS = np.outer([0, 0, 1, 0, 0], [1, 3, 2, 2, 1]) / 9
DOWN = ACROSS.T
PRIORS = named_priors() | {"denoiser": dz.priors.denoiser(lambda x, sigma: ndimage.median_filter(x, 3))}


def ramp(shape):
    return np.broadcast_to(np.linspace(0, 1, shape[1]), shape)


def blur(kernel):
    return lambda x: ndimage.convolve(x, kernel, mode="wrap")


def blend(x):
    return blur(ACROSS)(ramp(x.shape) * x) + blur(DOWN)((1 - ramp(x.shape)) * x)


def binned(kernel, shift):
    return lambda x: 2 * np.roll(blur(kernel)(x), shift, (0, 1)).reshape(len(x) // 2, 2, -1, 2).mean((1, 3))


#: What each exposure does to the scene, written without the package, and its noise.
SETUPS = {
    "two exposures": [(blur(ACROSS), 2.0), (lambda x: 3 * np.roll(blur(DOWN)(x), (1, -2), (0, 1)), 9.0)],
    "blended blur": [(blend, 2.0)],
    "dithers": [(lambda x: binned(ACROSS, (0, 0))(x) / 2, 1.0), (binned(DOWN, (1, 1)), 2.0)],
}
setups = pytest.mark.parametrize("setup", SETUPS)


def observed(setup, scene):
    """The problem, and each exposure's data. The first has a gap."""
    rng, grid = np.random.default_rng(0), Grid(scene.shape)
    ys = [rng.normal(forward(scene), sigma) for forward, sigma in SETUPS[setup]]
    ys[0][2, 3] = np.nan
    if setup == "blended blur":
        varying = dz.psf.varying([DOWN, ACROSS], [(0, 0), (0, scene.shape[1] - 1)]).for_data(scene.shape)
        general = Instrument(grid, varying, Pose.still(2))
        return Problem(measurement(ys[0], (ACROSS + DOWN) / 2, 2.0, general=general)), ys
    factor, terms = len(scene) // len(ys[0]), []
    poses = Pose.still(2), Pose((1, -2), (0, 0), 3.0) if factor == 1 else Pose((0.5, 0.5), (0, 0), 2.0)
    for y, kernel, pose, (_, sigma) in zip(ys, (ACROSS, DOWN), poses, SETUPS[setup], strict=True):
        one = measurement(y, kernel if factor == 1 else np.ones((1, 1)), sigma)
        units = (terms[0] if terms else one).observation.scale / one.observation.scale
        terms.append(
            replace(one, general=Instrument(grid, dz.psf.as_blur(kernel, y.shape), pose, factor, units))
        )
    return together(terms, False), ys


def dense_data_term(setup, ys, shape):
    precision, pull = 0.0, 0.0
    for (forward, sigma), y in zip(SETUPS[setup], ys, strict=True):
        seen = ~np.isnan(y).ravel()
        matrix = dense.matrix(forward, shape)[seen] / sigma
        precision, pull = precision + matrix.T @ matrix, pull + matrix.T @ y.ravel()[seen] / sigma
    return precision, pull


@setups
def test_the_stationary_posterior_equals_dense_algebra(setup):
    given, ys = observed(setup, blocks(shape := (8, 10)))
    stiffness = 1 / given.grid.expand(given.first.fitted.image) / given.scale**2
    stiffness.flat[0] = 0.0  # the mean is unknown
    precision, pull = dense_data_term(setup, ys, shape)
    covariance = np.linalg.inv(precision + dense.circulant(stiffness))
    (solution,), rng = dz.priors.stationary().solve([given]), np.random.default_rng(0)
    np.testing.assert_allclose(solution.mean().ravel(), covariance @ pull, atol=1e-2)
    ratio = solution.std(rng, iter).ravel() / np.sqrt(np.diag(covariance))
    assert ratio == pytest.approx(1, abs=4.5 / np.sqrt(2 * 200))
    assert given.error * given.scale == pytest.approx(np.sqrt(np.diag(covariance).mean()), rel=0.25)
    np.testing.assert_allclose(solution.residual(), ys[0] - SETUPS[setup][0][0](solution.mean()), atol=1e-9)
    assert solution.findings == []


@setups
@pytest.mark.parametrize("white", [True, False])
def test_a_step_towards_the_data_equals_dense_algebra(setup, white, monkeypatch):
    monkeypatch.setattr(step, "_LEFT", 1e-16)
    monkeypatch.setattr(Problem, "steps_in_single", False)
    given, ys = observed(setup, blocks(shape := (8, 10)))
    image, spectrum = np.random.default_rng(1).normal(size=shape), 0.3 if white else given.first.fitted.image
    prior = dense.circulant(1 / given.grid.expand(spectrum * np.ones(given.grid.half_shape))) / given.scale**2
    prior = prior / np.sqrt(np.outer(given.relative_noise, given.relative_noise))
    precision, pull = dense_data_term(setup, ys, shape)
    exact = np.linalg.solve(precision + prior, pull + prior @ image.ravel() * given.scale)
    np.testing.assert_allclose(
        step.towards_data(given, image, spectrum).ravel() * given.scale, exact, atol=1e-4
    )


@setups
@pytest.mark.parametrize("name", PRIORS)
def test_every_prior_gains_from_the_true_likelihood(setup, name):
    scene = stars((24, 28), decades=(1, 2)) if name == "sparse" else blocks((24, 28))
    scene = stars((24, 28), decades=(2, 3)) if name == "points" else scene
    given, ys = observed(setup, scene)
    nearest = Problem(replace(given.exposures[0], general=None))
    solution, naive = (PRIORS[name].solve([one])[0] for one in (given, nearest))
    naive, y = (enlarged(image, given.factor) for image in (naive.mean(), ys[0]))
    assert rms(solution.mean(), scene) < 0.97 * min(rms(naive, scene), rms(y, scene, ~np.isnan(y)))
    assert np.isfinite(solution.sample(2, np.random.default_rng(0))).all()


def test_the_variance_under_aliases_equals_dense_algebra():
    given, ys = observed("dithers", blocks(shape := (8, 10)))
    precision = dense_data_term("dithers", [np.nan_to_num(y) for y in ys], shape)[0] * given.scale**2
    stiffness = 1 / given.grid.expand(given.spectrum)
    covariance = np.linalg.inv(precision + dense.circulant(stiffness))
    assert given.error == pytest.approx(np.sqrt(np.diag(covariance).mean()), rel=1e-6)


@setups
def test_priors_are_scored_on_all_exposures_and_on_parts(setup):
    given = observed(setup, blocks((240, 240)))[0]
    parts = representative_parts([given], (3, 3))
    assert len(parts) == 3
    priors = {name: PRIORS[name] for name in ("stationary", "total_variation")}
    choice = choose([given], priors, lambda: parts, np.random.default_rng(0))
    assert [(one.name, one.weight) for one in choice.chosen] == [("total_variation", 1)]


def test_the_engine_needs_only_arrays_and_gives_what_deconvolve_does():
    blur = dz.psf.gaussian(1.5)
    y = blurred(blocks((150,)), blur.kernel(1), 2.0)
    ((_, outcome, findings),) = restore(Source([Input(y, {"": blur})]), Task(**ONE_MODEL))
    restored = dz.deconvolve(y, blur, image_prior="auto", **ONE_MODEL)
    np.testing.assert_array_equal(outcome.finish.image(outcome.blend.mean()), restored.mean)
    assert findings == restored.findings
