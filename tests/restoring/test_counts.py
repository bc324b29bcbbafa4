"""Noise that depends on the signal, and what else a user may know of the data."""

import numpy as np
import pytest
from astropy import nddata
from problems import ONE_MODEL, blocks, blurred, rms, stars
from scipy import ndimage, stats
from shortcuts import photograph, quietly

import deconvzoo as dz
from deconvzoo.imaging.gamma import Gamma
from deconvzoo.models.likelihoods.counted import Counted
from deconvzoo.restoring.finish import not_negative

KERNEL = dz.psf.gaussian(1.5).kernel()
QUICK = ONE_MODEL | {"image_prior": "stationary"}
SCENE = 5 * blocks((96, 96)) - 80
COUNTS = blurred(SCENE, KERNEL)
SMALL = blurred(blocks((32, 32)), KERNEL)


def camera(gain, offset, read_noise):
    return np.random.default_rng(2).normal(offset + gain * COUNTS, read_noise)


def test_the_likelihood_of_counts_is_poissons():
    counts, means = np.array([0.0, 1, 3, 40]), np.array([[0.5, 2, 2.5, 30], [1.5, 0.4, 7, 55]])
    counted = Counted(None, 2 * counts, np.ones(len(counts)), 1.0, gain=2.0, intercept=0.0, least=0.1)
    ours = [counted.misfit(2 * mean, 2 * counts)[0] for mean in means]
    assert np.diff(ours) == pytest.approx(-np.diff(stats.poisson.logpmf(counts, means).sum(axis=1)))


@pytest.mark.parametrize("scale", [1.0, 0.37])
def test_bare_counts_are_recognised_in_any_unit(scale):
    noise = dz.deconvolve(scale * COUNTS, KERNEL, **QUICK).noise
    assert (noise.kind, noise.gain) == ("poisson", pytest.approx(scale))
    assert "Poisson counts" in repr(noise)


@pytest.mark.parametrize(("gain", "read_noise"), [(0.4, 1.0), (4.0, 10.0)])
def test_a_cameras_gain_is_found_and_its_offset_kept(gain, read_noise):
    y = camera(gain, 100, read_noise)
    restored = dz.deconvolve(y, KERNEL, **QUICK)
    assert (restored.noise.kind, restored.noise.gain) == ("camera", pytest.approx(gain, rel=0.1))
    stated = dz.deconvolve(y, KERNEL, noise=dz.noise.camera(gain, 100, read_noise), **QUICK)
    assert (stated.noise.gain, stated.noise.offset, stated.noise.read_noise) == pytest.approx(
        (gain, 100, read_noise)
    )
    for result in restored, stated:
        assert result.mean.sum() == pytest.approx(y.sum(), rel=0.01)
    spread = np.abs(restored.sample(seed=0)[0] - restored.mean)
    assert spread[SCENE > 500].mean() > 1.5 * spread[SCENE < 50].mean()
    assert dz.deconvolve(y, KERNEL, noise="gaussian", **QUICK).noise.gain == 0


@pytest.mark.parametrize("seed", range(4))
def test_even_noise_stays_even(seed):
    y = blurred(blocks((64, 64), seed), KERNEL, 3.0, seed).round()
    assert dz.deconvolve(y, KERNEL, **QUICK).noise.kind == "gaussian"


@pytest.mark.parametrize("name", ["patches", "total_variation", "log_normal", "sparse"])
def test_every_prior_takes_counts_over_a_background(name):
    scene = stars((40, 40), decades=(2.5, 4)) - 100 if name == "sparse" else blocks((40, 40)) - 18
    background = np.linspace(5, 25, 40) * np.ones((40, 1))
    y = np.random.default_rng(0).poisson(ndimage.convolve(scene, KERNEL, mode="mirror") + background)
    restored = quietly(
        dz.deconvolve, y, KERNEL, noise="poisson", background=background, image_prior=name, **ONE_MODEL
    )
    assert rms(restored.mean, scene) < rms(y - background, scene)
    assert restored.mean.min() >= 0
    assert restored.mean.sum() == pytest.approx(scene.sum(), rel=0.03)


def test_isolated_stars_keep_their_flux_within_the_error_bars():
    scene, places = np.full((48, 48), 50.0), ([10, 12, 35, 37], [11, 36, 12, 34])
    scene[places] += [1e3, 5e3, 3e4, 2e5]
    restored = dz.deconvolve(blurred(scene, KERNEL), KERNEL, image_prior="sparse", **ONE_MODEL)

    def fluxes(image):
        return 25 * ndimage.uniform_filter(image, 5)[places]

    errors = np.std([fluxes(draw) for draw in restored.sample(20, seed=0)], axis=0)
    assert np.all(np.abs(fluxes(restored.mean) - fluxes(scene)) < 3.5 * errors)
    assert np.all(errors < 4 * np.sqrt(fluxes(scene)))


@pytest.fixture(scope="module")
def uneven():
    truth, sigma = blocks((48, 48)), np.where(np.random.default_rng(5).random((48, 48)) < 0.2, 15.0, 1.5)
    return truth, blurred(truth, KERNEL, sigma), sigma


def test_a_variance_map_weighs_the_pixels(uneven, tmp_path):
    truth, y, sigma = uneven
    plain, weighted = (quietly(dz.deconvolve, y, KERNEL, variance=v, **QUICK) for v in (None, sigma**2))
    assert rms(weighted.mean, truth) < 0.92 * rms(plain.mean, truth)
    assert (weighted.noise.kind, weighted.set_aside.any()) == ("variance", False)
    weighted.save(tmp_path / "run.nc")
    np.testing.assert_allclose(
        dz.load(tmp_path / "run.nc").sample(seed=1), weighted.sample(seed=1), atol=1e-6
    )


@pytest.mark.parametrize(
    ("kind", "power"),
    [(nddata.StdDevUncertainty, 1), (nddata.VarianceUncertainty, 2), (nddata.InverseVariance, -2)],
)
def test_ccddata_brings_its_mask_and_uncertainty(uneven, kind, power):
    _, y, sigma = uneven
    mask = np.eye(48, dtype=bool)
    data = nddata.CCDData(y, unit="adu", mask=mask, uncertainty=kind(sigma**power))
    expected = quietly(dz.deconvolve, y, KERNEL, mask=mask, variance=sigma**2, **QUICK)
    np.testing.assert_allclose(quietly(dz.deconvolve, data, KERNEL, **QUICK).mean, expected.mean, atol=0.05)


def test_negative_values_are_removed_without_adding_flux():
    image = np.random.default_rng(0).normal(1, 1, (30, 30))
    assert not_negative(image).min() == 0
    assert not_negative(image).sum() == pytest.approx(image.sum(), rel=0.002)
    y = blurred(stars((40, 40), decades=(2, 3.5)) - 100, KERNEL, 1.0)
    least = [quietly(dz.deconvolve, y, KERNEL, positive=p, **QUICK).mean.min() for p in (None, True, False)]
    assert least[0] == least[1] == 0 > least[2]
    assert quietly(dz.deconvolve, SMALL - SMALL.mean(), KERNEL, **QUICK).mean.min() < -20


def test_a_photograph_is_restored_in_linear_light(tmp_path):
    kernel, curve = dz.psf.motion(9, 20).kernel(), Gamma(None, 255.0)
    assert curve.decode(np.array([10.0, 128.0])) / 255 == pytest.approx([0.003035, 0.21586], rel=1e-3)
    truth = 255 * photograph("camera", np.ones((1, 1)), size=72)[0]
    y = curve.encode(ndimage.convolve(curve.decode(truth), kernel))
    y = np.random.default_rng(0).normal(y, 0.5).round()
    plain, linear = (
        quietly(dz.deconvolve, y, kernel, gamma=g, image_prior="patches", **ONE_MODEL) for g in (None, "srgb")
    )
    assert rms(linear.mean, truth) < 0.8 * rms(plain.mean, truth)
    assert np.nanstd(linear.residual) < 3
    linear.save(tmp_path / "run.nc")
    assert "linear light, from sRGB" in repr(dz.load(tmp_path / "run.nc"))


@pytest.mark.parametrize(
    ("y", "arguments", "doubt"),
    [
        (camera(4, 100, 5), {"noise": dz.noise.camera(0.25, 100, 5)}, "times the variance that noise.camera"),
        (COUNTS, {"variance": np.sqrt(COUNTS + 1)}, "not a standard deviation"),
        (SMALL[:10, :10] + 0.1 * np.eye(10), {"noise": "camera"}, "do not show how their noise grows"),
        (SMALL - 70, {"positive": True}, "negative beyond their noise"),
    ],
    ids=["gain", "variance", "camera", "positive"],
)
def test_what_the_data_contradict_is_warned_of(y, arguments, doubt):
    with pytest.warns(dz.DeconvzooWarning, match=doubt):
        dz.deconvolve(y, KERNEL, **QUICK, **arguments)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"noise": "shot"}, "noise must be one of"),
        ({"noise": 3.0}, "passed as variance="),
        ({"noise": "poisson", "variance": 2}, "both state the noise"),
        ({"variance": -1}, "must be positive"),
        ({"variance": np.ones((3, 3))}, "variance has shape"),
        ({"background": np.nan}, "background is not finite"),
        ({"saturation": "high"}, "saturation"),
        ({"positive": "yes"}, "positive"),
        ({"gamma": "adobe"}, "'srgb' or a number"),
        ({"gamma": 2.2, "background": 3}, "do not go with gamma"),
    ],
    ids=str,
)
def test_mistakes_are_named(arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        dz.deconvolve(SMALL, KERNEL, **arguments)


def test_negative_counts_and_gains_are_refused():
    with pytest.raises(ValueError, match="pass the raw counts"):
        dz.deconvolve(SMALL - 50, KERNEL, noise="poisson")
    with pytest.raises(ValueError, match="gain"):
        dz.noise.camera(gain=0)
    with pytest.raises(ValueError, match="read_noise must not be negative"):
        dz.noise.camera(read_noise=-1)


def test_faint_counts_keep_their_flux():
    y = blurred(blocks((48, 48)) / 30 - 0.5, KERNEL)
    restored = quietly(dz.deconvolve, y, KERNEL, noise="poisson", image_prior="total_variation", **ONE_MODEL)
    assert restored.mean.sum() == pytest.approx(y.sum(), rel=0.004)
    assert restored.outcomes[0].blend.mean().sum() < 0.995 * y.sum()
    assert abs(restored.residual.mean()) < 1e-3


def test_light_from_beyond_the_frame_is_told_of():
    scene, kernel = np.full(200, 20.0), dz.psf.gaussian(6).kernel(1)
    scene[45] = 5e4
    with pytest.warns(dz.DeconvzooWarning, match="brings light in from beyond the frame"):
        restored = dz.deconvolve(blurred(scene, kernel)[50:], kernel, image_prior="sparse", **ONE_MODEL)
    assert restored.mean.mean() < 40


def test_the_default_priors_as_a_dict_are_the_default():
    y = blurred(ndimage.gaussian_filter(blocks((40, 40)), 1.5) / 2, KERNEL)
    by_word, by_dict = (
        quietly(dz.deconvolve, y, KERNEL, image_prior=given, noise="poisson", **ONE_MODEL)
        for given in ("auto", {f"my {name}": prior for name, prior in dz.priors.auto().items()})
    )
    assert len(by_word.choice) > 3
    np.testing.assert_array_equal(by_dict.mean, by_word.mean)
