"""Compact, smooth light: its posterior is the Gaussian one, and nothing is invented in it."""

import numpy as np
import pytest
from problems import ONE_MODEL, blocks, blurred, galaxy, problem, rms, star
from scipy import ndimage

import deconvzoo as dz
from deconvzoo.models.fields import FieldModel
from deconvzoo.restoring.priors.envelope import EnvelopeSolution

PSF = star(21, (10, 10), 3.0)


def matrix(apply, shape):
    return np.array([apply(one.reshape(shape)).ravel() for one in np.eye(np.prod(shape))]).T


def test_mean_and_draws_are_those_of_dense_algebra():
    kernel, shape = np.array([[0.1, 0.5, 0.2], [0.0, 0.1, 0.1]]), (9, 10)
    y = blurred(200 * galaxy(10, (4, 5), 1.5)[:9], kernel, 2.0, mode="wrap")
    found = dz.priors.envelope().solve([problem(y, kernel, 2.0)])[0]
    field, scale = found.field, found.problem.scale
    blur = matrix(lambda x: ndimage.convolve(x, kernel, mode="wrap"), shape)
    lags = np.fft.irfft2(field.spectrum, shape)
    root = scale * field.envelope.ravel()
    prior = (
        root[:, None]
        * matrix(lambda x: np.fft.irfft2(np.fft.rfft2(x) * np.fft.rfft2(lags), shape), shape)
        * root
    )
    centre = scale * field.ground + root * field.level
    gain = prior @ blur.T @ np.linalg.inv(blur @ prior @ blur.T + 4 * np.eye(y.size))
    std = np.sqrt(np.diag(prior - gain @ blur @ prior))
    assert np.abs((found.mean().ravel() - centre - gain @ (y.ravel() - blur @ centre)) / std).max() < 0.1

    assert not found.ran_off
    assert EnvelopeSolution(found.problem, FieldModel(field), 1e3 * found.z).ran_off

    plain = EnvelopeSolution(found.problem, FieldModel(field), found.z)
    plain.cautious = plain
    np.testing.assert_allclose(
        plain.sample(600, np.random.default_rng(0)).std(axis=0).ravel(), std, rtol=0.15
    )
    assert np.median(found.std(np.random.default_rng(0), iter).ravel() / std) > 1


@pytest.fixture(scope="module")
def galaxies():
    truth = 3000 * galaxy(48, (16, 18), 2.0) + 1000 * galaxy(48, (30, 30), 3.5)
    y = blurred(truth, PSF / PSF.sum(), 1.5)
    return truth, y, dz.deconvolve(y, PSF, image_prior="auto", **ONE_MODEL)


def test_galaxies_stay_smooth(galaxies):
    truth, y, restored = galaxies
    assert restored.choice.index[0] == "envelope"
    assert restored.points.empty
    assert restored.extended is restored.mean
    peaks = (restored.mean == ndimage.maximum_filter(restored.mean, 3)) & (restored.mean > 30)
    assert np.argwhere(peaks).tolist() == [[16, 18], [30, 30]]
    assert rms(restored.mean, truth) < min(rms(y, truth) / 4, rms(restored.posteriors[0].mean(), truth) / 1.5)
    assert dz.priors.points().solve([restored.outcomes[0].blend.problem], rough=True)[0].is_void


def test_error_bars_hold_on_the_light_and_on_the_cores(galaxies):
    truth, _, restored = galaxies
    assert np.mean((np.abs(restored.mean - truth) < 1.96 * restored.std)[truth > 20]) > 0.9
    labels = ndimage.label(truth > 550)[0]
    found = restored.measure(labels)
    assert np.all(np.abs(found["flux"] - ndimage.sum_labels(truth, labels, [1, 2])) < 2.5 * found["error"])
    assert np.all(found["error"] < 0.1 * found["flux"])


def test_positive_draws_fit_the_data_and_have_the_stated_deviation():
    truth, kernel = (blocks((32, 32)) - 20) / 100, dz.psf.gaussian(1.2).kernel()
    y = blurred(truth, kernel, 0.03)
    restored = dz.deconvolve(y, kernel, image_prior="total_variation", positive=True, **ONE_MODEL)
    draws = restored.sample(100, seed=0)
    assert draws.min() >= 0
    for part in truth == 0, truth == 1:
        assert np.median((restored.std / draws.std(axis=0))[part]) == pytest.approx(1, abs=0.2)
    misfit = (ndimage.convolve(draws, kernel[None]) - y)[:, 4:-4, 4:-4]
    assert np.mean(misfit**2) / 0.03**2 == pytest.approx(1, abs=0.25)
