"""What real detectors and files add to the noise is not restored as scene."""

import io

import numpy as np
import pytest
from PIL import Image
from problems import ONE_MODEL, blocks, blurred, galaxy, problem, rms, star
from scipy import ndimage, signal
from shortcuts import photograph, quietly

import deconvzoo as dz
from deconvzoo.restoring.noise.jpeg import rounding_steps
from deconvzoo.restoring.noise.shared import noise_correlation
from deconvzoo.restoring.screening.flicker import flicker

KERNEL = dz.psf.gaussian(1.3).kernel()
QUICK = ONE_MODEL | {"image_prior": "stationary"}


def models(*names):
    return {name: dz.adaptive_zoo()[name] for name in names}


def test_the_leaked_spectrum_is_that_of_a_slow_amplifier():
    nu = np.fft.rfftfreq(16)
    response = np.abs(signal.freqz([0.7], [1, -0.3], 2 * np.pi * nu)[1]) ** 2
    np.testing.assert_allclose(dz.psd.leaked(0.3)((nu[:3, None], nu)), np.tile(response, (3, 1)))


@pytest.mark.parametrize("prior", ["stationary", "patches"])
def test_a_photomultipliers_pulses_leave_no_specks(prior):
    rng, light = np.random.default_rng(0), 0.4 + 6 * galaxy(80, (40, 36), 9)
    y = signal.lfilter([0.7], [1, -0.3], rng.gamma(1.5 * rng.poisson(light) + 1e-9, 20 / 1.5)).round()
    zoo = models("matern/white", "flexible/leaked")
    restored = quietly(dz.deconvolve, y, dz.psf.identity(), models=zoo, image_prior=prior)
    assert (restored.noise.model, restored.noise.gain) == (
        "flexible/leaked",
        pytest.approx(20 * 5 / 3, rel=0.2),
    )
    assert restored.mean[light < 0.6].max() < 2.5 * 20 * 0.6
    assert rms(restored.mean, 20 * light) < rms(y, 20 * light) / 3


def test_band_limited_noise_is_found_between_bright_pulses(tmp_path):
    i, lag = np.arange(500.0), np.arange(-30, 31.0)
    truth = -300 * np.exp(-(((i - 110) / 2) ** 2)) - 90 * np.exp(-(((i - 330) / 5) ** 2))
    kernel = ndimage.gaussian_filter1d((lag >= 0) * np.exp(-np.abs(lag) / 4), 1)
    clean, white = (
        np.convolve(truth, kernel / kernel.sum(), "same"),
        np.random.default_rng(0).normal(0, 0.6, 500),
    )
    options = {"models": models("matern/white", "matern/gauss"), "image_prior": "envelope"}
    for noise, raised in (white / 2, False), (ndimage.gaussian_filter1d(white, 1), True):
        restored = quietly(dz.deconvolve, clean + noise, kernel / kernel.sum(), **options)
        assert (restored.noise.raised, restored.noise_std) == (raised, pytest.approx(noise.std(), rel=0.25))
        assert rms(restored.mean, truth, truth > -0.01) < rms(clean + noise, truth, truth > -0.01)
    restored.save(tmp_path / "run.nc")
    assert "raised to what the quiet regions show" in repr(quietly(dz.load, tmp_path / "run.nc").noise)


def test_the_skys_noise_is_found_between_bright_sharp_stars():
    rng = np.random.default_rng(3)
    light = sum(flux * star(64, rng.uniform(6, 58, 2), 1.6) for flux in np.geomspace(1e3, 5e5, 10))
    y, zoo = 0.37 * (rng.poisson(100 + light) - 100.3), models("flexible/white", "flexible/smoothed")
    restored = quietly(dz.deconvolve, y, star(21, (10, 10), 1.6), models=zoo, image_prior="stationary")
    assert restored.noise.raised
    assert 3 < restored.noise_std < 12


def test_colour_that_shows_where_the_blur_leaves_only_noise_has_little_penalty():
    kernel, rng = dz.psf.gaussian(2.5).kernel(), np.random.default_rng(0)
    y = ndimage.convolve(30 * galaxy(48, (24, 20), 4), kernel) + ndimage.gaussian_filter(
        rng.normal(size=(48, 48)), 0.44
    )
    restored = quietly(dz.deconvolve, y, kernel, models=models("matern/white", "matern/gauss"))
    evidence = restored.comparison.table["log_evidence"]
    assert 5 < evidence["matern/gauss"] - evidence["matern/white"] < 0.002 * (y.size + 5000)
    assert restored.noise.model == "matern/gauss"


def test_a_camera_whose_variance_crosses_poissons_is_no_counter():
    y = np.random.default_rng(2).normal(100 + 2 * blurred(blocks((80, 80)) - 5, KERNEL), 2).round()
    noise = quietly(dz.deconvolve, y, KERNEL, **QUICK).noise
    assert (noise.kind, noise.gain) == ("camera", pytest.approx(2, rel=0.15))


def through_jpeg(y, quality):
    """The picture, and the root mean square of its table's lowest steps."""
    Image.fromarray(y.round().clip(0, 255).astype(np.uint8)).save(
        file := io.BytesIO(), "JPEG", quality=quality
    )
    table = np.reshape(Image.open(file).quantization[0], (8, 8))
    return np.asarray(Image.open(file), float), rms(table[:3, :3].ravel()[1:], 0)


@pytest.mark.parametrize("quality", [25, 60, 85])
def test_jpegs_step_is_found_in_any_crop_unit_and_colour(quality):
    y = 255 * photograph("astronaut", KERNEL, snr_db=35)[1]
    (grey, step), colour = (
        through_jpeg(y, quality),
        through_jpeg(np.stack([y, 200 - y / 2, y.T], -1), quality)[0],
    )
    found = [*rounding_steps([grey[3:, 6:]]), 255 * rounding_steps([grey.T / 255])[0]]
    assert found + rounding_steps(list(np.moveaxis(colour, -1, 0))) == pytest.approx([step] * 5, rel=0.2)


def test_pictures_that_were_never_jpegs_have_no_step():
    board = ndimage.convolve(100.0 * ((np.indices((128, 128)) // 8).sum(0) % 2), KERNEL, mode="wrap")
    y = 255 * photograph("astronaut", KERNEL)[1]
    assert (
        rounding_steps([board, y.round(), (y / 16).round(), blurred(blocks((96, 96)) / 50, KERNEL)])
        == [0] * 4
    )


def test_jpegs_rounding_is_not_restored_as_detail(monkeypatch):
    kernel = dz.psf.disk(3).kernel()
    truth, y, _ = photograph("astronaut", kernel, size=72, snr_db=40)
    y, options = through_jpeg(255 * y, 30)[0], ONE_MODEL | {"image_prior": "patches", "check_psf": False}
    restored = quietly(dz.deconvolve, y, kernel, **options)
    assert "JPEG's rounding" in repr(restored.noise)
    monkeypatch.setattr("deconvzoo.restoring.engine.rounding_steps", lambda channels: [0.0])
    unaware = quietly(dz.deconvolve, y, kernel, **options)
    assert rms(restored.mean, 255 * truth) < 0.92 * min(
        rms(image, 255 * truth) for image in (y, unaware.mean)
    )


@pytest.mark.parametrize("shared", [0.0, 0.6, 1.0])
def test_the_share_of_noise_that_channels_have_in_common_is_found(shared):
    common, *own = np.random.default_rng(0).normal(0, 4, (4, 64, 64))
    clean = ndimage.convolve(blocks((64, 64)), KERNEL, mode="wrap")
    channels = [problem(clean + shared**0.5 * common + (1 - shared) ** 0.5 * one, KERNEL, 4.0) for one in own]
    found = noise_correlation(channels)
    assert (
        found is None if not shared else found == pytest.approx(shared + (1 - shared) * np.eye(3), abs=0.08)
    )


def test_a_grey_picture_is_restored_alike_in_colour():
    truth, y, _ = photograph("camera", KERNEL, size=48, snr_db=25)
    options = ONE_MODEL | {"image_prior": {name: name for name in ("stationary", "patches")}}
    grey = quietly(dz.deconvolve, y, KERNEL, **options)
    tinted = quietly(dz.deconvolve, y[..., None] * [1, 0.8, 0.5], KERNEL, channel_axis=-1, **options)
    assert rms(tinted.mean[..., 0], truth) == pytest.approx(rms(grey.mean, truth), rel=0.03)


STACK_KERNEL = dz.psf.gaussian((1.8, 1.1, 1.1)).kernel()


def bleaching_stack():
    scene = np.full((20, 24, 27), 40.0)
    scene[7:13, 6:14, 9:17] = 900
    lamp = 1 + np.random.default_rng(0).normal(0, 0.05, (20, 1, 1))
    lamp -= np.polyval(np.polyfit(np.arange(20), lamp.ravel() - 1, 1), np.arange(20))[:, None, None]
    scene *= np.exp(-np.arange(20) / 60)[:, None, None]
    return scene, blurred(scene, STACK_KERNEL), lamp


@pytest.mark.parametrize("offset", [0, 200])
def test_flicker_is_told_from_bleaching_and_from_the_scene(offset):
    _, y, lamp = bleaching_stack()
    assert flicker(offset + y, STACK_KERNEL) is None
    assert rms(flicker(offset + y * lamp, STACK_KERNEL).gains, lamp) < lamp.std() / 2.5
    assert rms(flicker((offset + y * lamp).T, STACK_KERNEL.T).gains.T, lamp) < lamp.std() / 2.5
    assert flicker(offset + y * lamp, np.ones((1, 1, 1))) is None  # without a blur it could be the scene's


def test_flicker_is_divided_out_and_told_of():
    scene, y, lamp = bleaching_stack()
    with pytest.warns(dz.DeconvzooWarning, match=r"flickers by [34]\.\d%, which was divided out"):
        restored = dz.deconvolve(y * lamp, STACK_KERNEL, **QUICK)
    assert not restored.set_aside.any()
    assert rms(restored.mean, scene) < 1.05 * rms(
        quietly(dz.deconvolve, y, STACK_KERNEL, **QUICK).mean, scene
    )
    with pytest.warns(dz.DeconvzooWarning, match="flickers by .*which distorts the spectra"):
        dz.compare(y * lamp, STACK_KERNEL, method="laplace", **ONE_MODEL)
