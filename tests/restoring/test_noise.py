"""Noise is told from scene by the quiet regions, and the evidence is left as it is."""

import numpy as np
import pytest
from problems import blocks, blurred, measurement, rms
from scipy import ndimage, special
from shortcuts import photograph, psnr, quietly
from skimage import data as pictures

import deconvzoo as dz
from deconvzoo.cli.scene import draw_scene
from deconvzoo.restoring.noise.aliasing import aliased_axes
from deconvzoo.restoring.noise.quiet import quiet_regions

KERNEL = dz.psf.gaussian(1.5).kernel()
RIVALS = {
    name: model
    for name, model in dz.adaptive_zoo().items()
    if name in ("flexible/white", "flexible/smoothed")
}


@pytest.mark.parametrize("shape", [(4000,), (120, 100), (48, 30, 26)])
def test_the_quiet_level_is_that_of_the_noise(shape):
    rng = np.random.default_rng(0)
    noise, busy = rng.standard_normal((2, *shape))
    busy[: shape[0] // 2] = 0

    def shares(data):
        given = measurement(data, np.ones((1,) * len(shape)), 1.0)
        share = quiet_regions(given.observation, np.ones(given.grid.half_shape), data).share
        return share[np.isfinite(share)]

    assert 1 < shares(noise).min() < shares(noise).max() < 1.8
    assert 1 < shares(noise + 10 * busy).min() < shares(noise + 10 * busy).max() < 2.7
    noise[: shape[0] // 3] = 0  # a clipped region says nothing of the noise
    assert shares(noise).min() > 0.2


@pytest.fixture(scope="module")
def town():
    kernel = dz.psf.disk(2).kernel()
    return blurred(draw_scene(160), kernel, 0.02), kernel


def test_noise_that_mimics_the_scene_is_passed_over_and_the_probabilities_stay_bayesian(town):
    restored = dz.deconvolve(*town, models=RIVALS)
    table, noise = restored.comparison.table, restored.noise
    assert restored.comparison.best == noise.passed_over == "flexible/smoothed"
    np.testing.assert_allclose(table["probability"], special.softmax(table["log_evidence"]))
    np.testing.assert_allclose(table["log_prior"], np.log(0.5))
    assert table["flags"].to_dict() == {"flexible/smoothed": "mimics scene", "flexible/white": ""}
    assert (noise.model, noise.std) == ("flexible/white", pytest.approx(0.02, rel=0.05))
    assert noise.penalty > noise.lead == pytest.approx(np.ptp(table["log_evidence"]))
    assert f"a penalty of {noise.penalty:.0f}" in repr(restored)


def test_compare_warns_of_such_a_winner_and_a_model_prior_lifts_the_penalty(town):
    with pytest.warns(dz.DeconvzooWarning, match="flexible/smoothed: its noise may be the scene's detail"):
        dz.compare(*town, models=RIVALS, method="auto")
    assert quietly(dz.deconvolve, *town, models=RIVALS, model_prior=[1, 1]).noise.model == "flexible/smoothed"


def test_noise_smoothed_like_the_scene_is_not_amplified():
    truth, y, _ = photograph("astronaut", KERNEL, size=96, snr_db=200)
    noise = ndimage.convolve(np.random.default_rng(0).standard_normal(y.shape), KERNEL)
    y += 0.1 * y.std() * noise / noise.std()
    priors = {name: name for name in ("stationary", "patches")}
    assert psnr(quietly(dz.deconvolve, y, KERNEL, image_prior=priors).mean, truth) > psnr(y, truth)


def demosaiced(scene, kernel):
    mosaic = np.zeros(scene.shape)
    mosaic[::2, ::2] = blurred(scene, kernel, 0.01)[::2, ::2]
    return ndimage.convolve(mosaic, np.outer([1, 2, 1], [1, 2, 1]) / 4, mode="mirror")


def test_the_aliases_of_a_demosaiced_picture_are_not_amplified():
    kernel, truth = dz.psf.gaussian(1.1).kernel(), photograph("camera", np.ones((1, 1)), size=96)[0]
    y, models = (
        demosaiced(truth, kernel),
        {name: dz.adaptive_zoo()[name] for name in ("laplace/white", "laplace/laplace")},
    )
    with pytest.warns(dz.DeconvzooWarning, match="along axis 0 and 1 was interpolated"):
        restored = dz.deconvolve(y, kernel, models=models, image_prior="patches")
    assert restored.noise.capped
    assert rms(restored.mean, truth) < rms(y, truth)


def test_only_interpolation_after_a_real_blur_counts_as_aliasing():
    scene, sharp = blocks((64, 64)) / 100, dz.psf.gaussian(0.4).kernel()
    stripes = blurred(scene, KERNEL, 0.01) + 0.1 * (np.arange(64) % 2)
    bars = blurred(np.repeat(scene[:, ::2], 2, axis=1), np.full((1, 5), 0.2), 0.001)
    cases = [
        (demosaiced(scene, KERNEL), KERNEL),
        (demosaiced(scene, sharp), sharp),
        (stripes, KERNEL),
        (bars, np.ones((1, 5))),
    ]
    found = [aliased_axes(y, measurement(y, kernel, 0.01).wiener.transfer) for y, kernel in cases]
    assert found == [(0, 1), (), (), ()]


def test_error_bars_that_assume_a_scene_without_grain_say_so():
    truth, y, _ = photograph("cell", dz.psf.disk(3).kernel(), snr_db=20)
    models = {"gauss/white": dz.adaptive_zoo()["gauss/white"]}
    with pytest.warns(dz.DeconvzooWarning, match="allow for almost no fine grain"):
        restored = dz.deconvolve(y, dz.psf.disk(3), models=models, image_prior="stationary")
    error = restored.outcomes[0].blend.problem.error * y.std()
    assert np.mean(np.abs(restored.mean - truth) < 1.96 * error) < 0.85


def test_only_mildly_coloured_noise_gets_room_for_an_error_in_the_psf():
    y = blurred(blocks((32, 32)), KERNEL, 2.0)

    def raised(colour):
        given = measurement(y, KERNEL, 2.0, colour=colour)
        return given.wiener.noise / given.stationary.components[0].wiener.noise

    np.testing.assert_allclose(raised(lambda nu: 1.0), 1)
    np.testing.assert_allclose(raised(lambda nu: np.exp(-60 * nu[0] ** 2) + 1e-4), 1)
    assert (
        1
        < raised(lambda nu: np.exp(-6 * nu[0] ** 2)).min()
        < 2
        < raised(lambda nu: np.exp(-6 * nu[0] ** 2)).max()
    )


def test_noise_that_is_only_uneven_is_not_lowered():
    y = blurred(blocks((96, 96)), KERNEL, np.where(np.arange(96) < 40, 1.0, 2.0))
    noise = quietly(dz.deconvolve, y, KERNEL, models=RIVALS, image_prior="stationary").noise
    assert (noise.model, noise.capped) == ("flexible/white", False)


def test_grain_under_a_slight_blur_is_warned_of_and_kept_if_the_noise_is_given():
    scene, kernel, std = pictures.camera()[330:426, 330:426] / 255, dz.psf.gaussian(0.4).kernel(), 0.002
    y = ndimage.convolve(scene, kernel) + np.random.default_rng(0).normal(0, std, scene.shape)
    options = {"models": RIVALS, "image_prior": "patches"}
    with pytest.warns(dz.DeconvzooWarning, match="too slight to tell the noise from the scene's own"):
        assert dz.deconvolve(y, kernel, **options).noise_std > 2 * std
    assert rms(dz.deconvolve(y, kernel, variance=std**2, **options).mean, scene) < rms(y, scene) / 2
