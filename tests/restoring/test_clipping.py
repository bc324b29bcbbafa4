"""Clipped values bound the noisy datum, not the scene."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from problems import ONE_MODEL, blocks, blurred, measurement, rms
from scipy import ndimage, optimize, stats
from shortcuts import quietly

import deconvzoo as dz
from deconvzoo.models.likelihoods.censored import Bounds
from deconvzoo.restoring.screening.saturation import floor_level, saturation_level

KERNEL = dz.psf.gaussian(1.4).kernel()
QUICK = ONE_MODEL | {"image_prior": "stationary"}
SCENE = blocks((48, 48))


def clipped_at_both_ends():
    y = np.random.default_rng(0).normal(5, 2, (6, 7))
    side = (y > 7).astype(int) - (y < 4)
    data = measurement(y.clip(4, 7), np.ones((1, 1)), 2.0)
    scale = data.observation.scale
    return (
        y.clip(4, 7),
        side,
        scale,
        replace(data, bounds=Bounds(side, y.clip(4, 7) / scale, np.ones(y.shape))),
    )


def test_the_likelihood_is_the_probability_beyond_each_bound():
    y, side, scale, data = clipped_at_both_ends()

    def exact(mean):
        noise = stats.norm(mean, 2)
        return -np.choose(side + 1, [noise.logcdf(y), noise.logpdf(y), noise.logsf(y)]).sum()

    means = np.random.default_rng(1).normal(5, 9, (2, *y.shape))
    (first, slope), (second, _) = (data.likelihood.energy(mean / scale) for mean in means)
    assert first - second == pytest.approx(exact(means[0]) - exact(means[1]))
    numeric = optimize.approx_fprime(means[0].ravel(), lambda mean: exact(mean.reshape(y.shape)), 1e-6)
    np.testing.assert_allclose(slope.ravel() / scale, numeric, atol=1e-5)
    with jax.enable_x64():
        traced = jax.grad(lambda mean: data.likelihood.misfit(mean, data.likelihood.data)[0])(
            means[0] / scale
        )
    np.testing.assert_allclose(traced, slope, atol=1e-9)
    single = data.likelihood.in_single_precision().energy(means[0] / scale)
    assert (single[0], single[1].dtype) == (pytest.approx(first, rel=1e-5), np.float32)


def test_a_clipped_value_is_completed_by_its_conditional_mean():
    y, side, scale, data = clipped_at_both_ends()
    t = (y - 6) / 2
    means = stats.truncnorm.mean(np.where(side > 0, t, -np.inf), np.where(side > 0, np.inf, t), 6, 2)
    np.testing.assert_allclose(
        data.residual(np.full(y.shape, 6 / scale)) * scale + 6, np.where(side, means, y)
    )


@pytest.mark.parametrize("prior", ["stationary", "total_variation", "patches"])
@pytest.mark.parametrize(("limits", "code"), [((None, 255), "saturated"), ((35, None), "floored")])
def test_noise_that_is_cut_off_costs_under_a_decibel(limits, code, prior):
    y = blurred(2 * SCENE, KERNEL, 25.0).round()
    whole, cut = (
        quietly(dz.deconvolve, one, KERNEL, image_prior=prior, **ONE_MODEL) for one in (y, y.clip(*limits))
    )
    assert [code in [one.code for one in r.findings] for r in (whole, cut)] == [False, True]
    assert rms(cut.mean, 2 * SCENE) < 1.1 * rms(whole.mean, 2 * SCENE)
    assert cut.noise_std == pytest.approx(25, rel=0.08)
    there = (120 if code == "saturated" else 20) == SCENE
    bias = np.mean((y.clip(*limits) - y)[there])
    assert abs(np.mean((cut.mean - whole.mean)[there])) < abs(bias) / 2


def test_pixels_without_a_photon_are_not_clipped():
    rng, counts = np.random.default_rng(0), blurred(SCENE / 20 - 0.8, KERNEL)
    pulses = (15 + rng.gamma(1.5 * counts + 1e-9, 20)).round()
    assert [floor_level(y) for y in (counts, pulses, blurred(SCENE, KERNEL, 9.0).clip(20))] == [
        None,
        None,
        20,
    ]


def test_the_bounds_are_saved_and_tiles_have_them_too(tmp_path):
    y = blurred(SCENE, KERNEL, 12.0).round().clip(20)
    restored = quietly(dz.deconvolve, y, KERNEL, image_prior="total_variation", **ONE_MODEL)
    restored.save(tmp_path / "run.nc")
    np.testing.assert_allclose(quietly(dz.load, tmp_path / "run.nc").residual, restored.residual)
    with pytest.warns(dz.DeconvzooWarning, match=f"{2 * np.sum(y == 20)} pixels are cut off at the smallest"):
        series = dz.deconvolve(
            np.stack([y, y]), KERNEL, time_axis=0, image_prior="total_variation", **ONE_MODEL
        )
    assert rms(series.mean[1], SCENE) < 1.05 * rms(restored.mean, SCENE)
    with pytest.warns(dz.DeconvzooWarning, match="cut off at the smallest value, which distorts"):
        dz.compare(y, KERNEL, method="laplace", **ONE_MODEL)


def test_a_few_pixels_at_the_ceiling_are_found_among_sparse_values():
    ground = np.random.default_rng(0).poisson(130, 300)
    clipped, free = (np.append(ground, [771, 777, 835, 872, 874, 874] + [893] * n) * 1.0 for n in (6, 2))
    assert [saturation_level(y) for y in (clipped, free)] == [893, None]


def test_overexposed_filaments_get_no_lamps():
    rng, scene, kernel = np.random.default_rng(0), np.zeros((48, 48)), dz.psf.gaussian(2.5).kernel()
    scene[rng.integers(48, size=3)] += 1
    scene[:, rng.integers(48, size=3)] += 1
    scene = 100 + 8000 * ndimage.gaussian_filter(scene, 0.7)
    y = blurred(scene, kernel, 30.0)
    whole, cut = (quietly(dz.deconvolve, one, kernel, **QUICK) for one in (y, y.clip(None, 0.7 * y.max())))
    assert rms(cut.mean, scene) < 1.1 * rms(whole.mean, scene)
