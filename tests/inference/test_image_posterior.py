import dense
import numpy as np
import pytest
import scipy.linalg
from scipy import special
from shortcuts import AS_IN_PAPER, PAPER, SINC, one_model, quietly

import deconvzoo as dz
from deconvzoo.imaging import observe
from deconvzoo.inference import ImagePosterior
from deconvzoo.inference.image import completion
from deconvzoo.inference.image.averaging import Component
from deconvzoo.inference.image.hypothesis import Wiener
from deconvzoo.inference.image.toeplitz import ToeplitzInverse

IMAGE_PSD, NOISE_PSD = dz.psd.lorentz(0.08), dz.psd.laplace(0.3)


def known_gammas(y, kernel, boundary, standardize):
    """Our posterior for gamma_x = 1 and gamma_e = 100, and the dense mean and covariance on the same grid."""
    blur = dz.psf.as_blur(kernel, y.shape)
    observation = observe(y, [blur], boundary, standardize)
    grid, unit = observation.grid, observation.scale**2
    wiener = Wiener(blur.on(grid), IMAGE_PSD(grid.nu) / unit, NOISE_PSD(grid.nu) / 100 / unit)
    index = np.arange(grid.size).reshape(grid.shape)[observation.frame]
    seen, c_x = index[~np.isnan(y)], dense.covariance(IMAGE_PSD, grid.shape)
    h = dense.blur_matrix(kernel, grid.shape)[seen]
    data = h @ c_x @ h.T + dense.covariance(NOISE_PSD, grid.shape)[np.ix_(seen, seen)] / 100
    weights = np.linalg.solve(data, h @ c_x[:, index.ravel()]).T
    covariance = c_x[np.ix_(index.ravel(), index.ravel())] - weights @ h @ c_x[:, index.ravel()]
    if standardize:  # ordinary kriging: the limit of a flat prior on the mean
        towards, left = np.linalg.solve(data, np.ones(len(seen))), 1 - weights.sum(axis=1)
        weights, covariance = (
            weights + np.outer(left, towards) / towards.sum(),
            covariance + np.outer(left, left) / towards.sum(),
        )
    return ImagePosterior(observation, [Component(1.0, wiener)]), weights @ y[~np.isnan(y)], covariance


def holed(shape, seed=0):
    rng = np.random.default_rng(seed)
    y = 3 + rng.standard_normal(shape)
    y[rng.random(shape) < 0.15] = np.nan
    y[(slice(0, 5),) * len(shape)] = np.nan
    return y


def test_toeplitz_inverse():
    rng = np.random.default_rng(0)
    columns, vectors = np.fft.ifft(rng.random((3, 16)) + 0.01)[:, :7], rng.standard_normal((3, 7)) + 1j
    expected = [np.linalg.solve(scipy.linalg.toeplitz(c), v) for c, v in zip(columns, vectors, strict=True)]
    np.testing.assert_allclose(ToeplitzInverse(columns)(vectors), expected, atol=1e-10)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(
    ("shape", "boundary"), [((9, 8), "open"), ((9, 8), "periodic"), ((23,), "open"), ((6, 5, 7), "periodic")]
)
def test_mean_and_variance_with_edges_and_holes_equal_dense_algebra(shape, boundary, standardize):
    posterior, mean, covariance = known_gammas(
        holed(shape), dense.lopsided_kernel(len(shape)), boundary, standardize
    )
    np.testing.assert_allclose(posterior.mean().ravel(), mean, atol=1e-5)
    np.testing.assert_allclose(posterior.std(None, iter).ravel() ** 2, np.diag(covariance), rtol=1e-6)


def test_draws_and_the_sampled_variance_follow_the_dense_posterior(monkeypatch):
    posterior, mean, covariance = known_gammas(holed((7, 6)), dense.lopsided_kernel(2), "open", True)
    draws, rng = 250, np.random.default_rng(0)
    white = np.linalg.solve(
        np.linalg.cholesky(covariance), (posterior.sample(draws, rng).reshape(draws, -1) - mean).T
    )
    assert np.abs(white.mean(axis=1)).max() < 4.5 / np.sqrt(draws)
    assert np.abs(white @ white.T / draws - np.eye(42)).max() < 5 * np.sqrt(2 / draws)
    monkeypatch.setattr("deconvzoo.inference.image.posterior._DENSE", 0)
    np.testing.assert_allclose(
        posterior.std(rng, iter).ravel() ** 2, np.diag(covariance), rtol=4.5 * np.sqrt(2 / 400)
    )


def test_mean_and_deviation_average_over_the_gammas():
    shape, kernel, logs = (6, 7), dense.lopsided_kernel(2), np.linspace(-4, 5, 46)
    models = one_model(IMAGE_PSD, NOISE_PSD, alpha=2.0, beta=0.5)
    y = dz.simulate(models["image/noise"], shape, kernel, gamma_x=2, gamma_e=5).observed
    h, c_x, c_e = (
        dense.blur_matrix(kernel, shape),
        dense.covariance(IMAGE_PSD, shape),
        dense.covariance(NOISE_PSD, shape),
    )
    weights = special.softmax(dense.log_joint(y, h @ c_x @ h.T, c_e, logs, logs, 2.0, 0.5))
    mean, square = 0.0, 0.0
    for (i, j), weight in np.ndenumerate(weights):
        prior = c_x * np.exp(-logs[i])
        gain = np.linalg.solve(h @ prior @ h.T + c_e * np.exp(-logs[j]), h @ prior).T
        mean += weight * gain @ y.ravel()
        square += weight * ((gain @ y.ravel()) ** 2 + np.diag(prior - gain @ h @ prior))
    restored = dz.deconvolve(y, kernel, models=models, **AS_IN_PAPER)
    deviation = np.sqrt(square - mean**2)
    assert np.abs((restored.mean.ravel() - mean) / deviation).max() < 0.05
    np.testing.assert_allclose(restored.std.ravel(), deviation, rtol=0.04)


@pytest.mark.usefixtures("few_draws")
def test_intervals_cover_inside_at_the_edges_and_under_a_mask():
    blur, models, hits = dz.psf.gaussian(1.0), {"m": PAPER["lorentz/white"]}, []
    mask = np.random.default_rng(0).random((64, 64)) < 0.1
    mask[20:32, 25:40] = True
    for seed in range(4):
        field = dz.simulate(models["m"], (128, 128), blur, gamma_e=100, seed=seed)
        restored = dz.deconvolve(field.observed[:64, :64], blur, models=models, mask=mask, seed=seed)
        hits.append(np.abs(restored.mean - field.image[:64, :64]) < 1.96 * restored.std)
    edge = np.pad(np.zeros((58, 58), bool), 3, constant_values=True)
    for region in ~edge & ~mask, edge, mask:
        assert 0.925 < np.mean(np.array(hits)[:, region]) < 0.975
    assert restored.std[25, 32] > 1.3 * restored.std[50, 10]


def test_a_steep_spectrum_converges_in_few_iterations():
    blur, rng = dz.psf.gaussian(2), np.random.default_rng(0)
    observation = observe(rng.standard_normal((96, 96)), [blur], "open", True)
    variance = (
        blur.on(observation.grid) ** 2 * dz.psd.matern(3, 1e-3, anisotropic=False)(observation.grid.nu) + 1e-5
    )
    solver = completion.Completion(observation, variance)
    solver.mean()
    assert variance.ravel()[1:].max() / variance.min() > 1e11
    assert solver.worst_error < completion.ACCEPTABLE
    assert solver.iterations < 100


def test_an_unconverged_solve_says_so(monkeypatch):
    monkeypatch.setattr(completion, "MAX_ITERATIONS", 2)
    y = dz.simulate(PAPER["gauss/gauss"], (64, 64), SINC).observed[:32, :32]
    with pytest.warns(dz.DeconvzooWarning) as caught:
        restored = dz.deconvolve(y, SINC, models={"m": PAPER["gauss/gauss"]})
    assert "did not converge" in str(caught[-1].message)
    assert "did not converge" in repr(restored)


def test_models_are_averaged_when_none_dominates():
    y, names = (
        dz.simulate(PAPER["lorentz/white"], (16, 16), SINC).observed,
        ["lorentz/white", "white/laplace"],
    )
    models = {name: dz.paper_zoo(alpha=8.0, beta=2.0)[name] for name in names}
    alone = [dz.deconvolve(y, SINC, models={name: models[name]}, **AS_IN_PAPER) for name in names]
    evidence = np.array([one.comparison.table["log_evidence"].iloc[0] for one in alone])
    both = quietly(
        dz.deconvolve, y, SINC, models=models, model_prior=special.softmax(-evidence), **AS_IN_PAPER
    )
    difference = alone[0].mean - alone[1].mean
    np.testing.assert_allclose(both.mean, alone[1].mean + difference / 2, atol=0.1 * np.abs(difference).max())
    np.testing.assert_allclose(
        both.std**2, (alone[0].std ** 2 + alone[1].std ** 2) / 2 + difference**2 / 4, rtol=0.15
    )
