"""The likelihoods against dense algebra and against the statistics that they claim."""

import dense
import numpy as np
import pytest
from scipy import stats

from deconvzoo.imaging import Grid
from deconvzoo.imaging.operators.convolution import Convolution
from deconvzoo.models.likelihoods.counted import Counted
from deconvzoo.models.likelihoods.distribution import Measured
from deconvzoo.models.likelihoods.gaussian import Gaussian
from deconvzoo.models.likelihoods.joint import joint


def spectrum(nu):
    return 1 / (0.05 + sum(n**2 for n in nu))


def exposure(shape, seed):
    """Under mapped and coloured noise, with the matrices of its blur and of its noise's covariance."""
    grid, rng, kernel = Grid(shape), np.random.default_rng(seed), dense.lopsided_kernel(len(shape), seed)
    deviation, blur = 0.5 + rng.random(shape), Convolution(grid, grid.transfer(kernel / kernel.sum()))
    likelihood = Gaussian(blur, rng.normal(size=shape), 1 / deviation, 1.0, grid.symmetric(spectrum(grid.nu)))
    noise = dense.covariance(spectrum, shape) * np.outer(deviation, deviation)
    return likelihood, dense.blur_matrix(kernel, shape), noise


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("shape", [(9,), (5, 6), (3, 4, 5)], ids=str)
def test_exposures_equal_dense_algebra(shape, count):
    exposures, rng = [exposure(shape, seed) for seed in range(count)], np.random.default_rng(9)
    likelihood, (x, other) = joint([one for one, *_ in exposures]), rng.normal(size=(2, *shape))
    change, gradient, hessian = 0.0, 0.0, 0.0
    for one, blur, noise in exposures:
        first, second = (
            stats.multivariate_normal(blur @ z.ravel(), noise).logpdf(one.data.ravel()) for z in (x, other)
        )
        assert Measured(one, x).log_prob(one.data) - Measured(one, other).log_prob(one.data) == pytest.approx(
            first - second
        )
        pull = blur.T @ np.linalg.inv(noise)
        change, hessian = change + second - first, hessian + pull @ blur
        gradient = gradient + pull @ (blur @ x.ravel() - one.data.ravel())
    assert likelihood.energy(x)[0] - likelihood.energy(other)[0] == pytest.approx(change)
    np.testing.assert_allclose(likelihood.energy(x)[1].ravel(), gradient, atol=1e-10)
    np.testing.assert_allclose(likelihood.in_single_precision().energy(x)[1].ravel(), gradient, atol=1e-5)
    np.testing.assert_allclose(likelihood.curvature(x).ravel(), hessian @ x.ravel(), atol=1e-10)
    draws = np.array([likelihood.perturbation(rng).ravel() for _ in range(1000)])
    np.testing.assert_allclose(draws.var(axis=0), np.diag(hessian), rtol=4.5 * np.sqrt(2 / 1000))


@pytest.mark.parametrize("kind", ["gaussian", "camera", "bare counts"])
def test_a_split_gives_two_unbiased_copies_with_independent_noise(kind):
    grid, rng, mean = Grid((40_000,)), np.random.default_rng(0), 6.0
    y = (
        rng.normal(mean, np.sqrt(2 * mean), grid.shape)
        if kind == "gaussian"
        else 2.0 * rng.poisson(mean / 2, grid.shape)
    )
    shared = Convolution(grid, np.ones(grid.half_shape)), y, np.full(grid.shape, (2 * mean) ** -0.5), 2 * mean
    counted = Counted(*shared, gain=2.0, intercept=0.0, least=0.1, bare=kind == "bare counts")
    copies = np.array((Gaussian(*shared) if kind == "gaussian" else counted).split(1.25, rng))
    assert copies.mean(axis=1) == pytest.approx(mean, abs=4 * np.sqrt(10 * mean / grid.size))
    assert copies.var(axis=1) / (2 * mean) == pytest.approx([1.25, 5], rel=0.04)
    assert abs(np.corrcoef(copies)[0, 1]) < 4 / np.sqrt(grid.size)
    assert (copies.min() > -1e-9) == (kind == "bare counts")
