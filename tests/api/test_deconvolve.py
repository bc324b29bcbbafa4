import jax.numpy as jnp
import numpy as np
import pytest
from scipy import ndimage
from shortcuts import PAPER, photograph, psnr, quietly

import deconvzoo as dz
from deconvzoo.cli.scene import draw_scene

KERNEL = dz.psf.gaussian(1.2).kernel()[4:-4, 4:-4]
QUICK = {"models": {name: PAPER[name] for name in ("lorentz/white", "laplace/white")}}
#: For tests of the default zoo and of its noise, to which the image priors add only time.
LINEAR = {"image_prior": "stationary"}
COUNTS = np.rint(255 * photograph("camera", KERNEL, size=40)[1])


def mean(y, psf=KERNEL, **arguments):
    return quietly(dz.deconvolve, y, psf, **QUICK, **arguments).mean


@pytest.mark.parametrize(
    ("name", "blur"),
    [("camera", dz.psf.disk(3)), ("astronaut", dz.psf.motion(9, 30)), ("coins", dz.psf.gaussian(1.5))],
)
def test_photographs_get_sharper_and_their_noise_is_measured(name, blur):
    truth, y, sigma = photograph(name, blur.kernel())
    restored = quietly(dz.deconvolve, y, blur, **LINEAR)
    assert psnr(restored.mean, truth) > psnr(y, truth) + 2
    assert restored.noise_std == pytest.approx(sigma, rel=0.1)
    assert np.std(restored.residual) < sigma


@pytest.mark.parametrize("smoothing", [0.7, 1.5])
def test_coloured_noise_is_not_taken_for_detail(smoothing):
    blur = dz.psf.gaussian(2)
    truth, y, _ = photograph("camera", blur.kernel(), snr_db=200)
    noise = ndimage.gaussian_filter(np.random.default_rng(1).standard_normal(y.shape), smoothing, mode="wrap")
    y += noise * 0.03 * y.std() / noise.std()
    assert psnr(quietly(dz.deconvolve, y, blur, **LINEAR).mean, truth) > psnr(y, truth) + 1


def test_an_off_centre_kernel_is_shifted_back():
    kernel = np.pad(dz.psf.disk(2).kernel(), ((0, 7), (4, 0)))
    truth, y, _ = photograph("camera", kernel, snr_db=40)
    assert psnr(quietly(dz.deconvolve, y, kernel, **LINEAR).mean[8:-8, 8:-8], truth[8:-8, 8:-8]) > 28


@pytest.mark.parametrize(
    "convert",
    [np.uint8, np.float16, lambda a: a.astype(">f4"), jnp.asarray, np.ndarray.tolist, np.asfortranarray],
)
def test_any_kind_of_array_gives_the_same_float64(convert):
    found = mean(convert(COUNTS))
    assert type(found) is np.ndarray
    assert found.dtype == np.float64
    np.testing.assert_allclose(found, mean(COUNTS), atol=1e-6)


def test_booleans_offsets_and_unnormalised_kernels():
    np.testing.assert_allclose(mean(COUNTS > 100), mean((COUNTS > 100).astype(float)))
    np.testing.assert_allclose(mean(1e-3 * COUNTS - 500), 1e-3 * mean(COUNTS) - 500, atol=1e-6, rtol=0)
    binomial = np.outer([1, 2, 1], [1, 3, 3, 1])
    np.testing.assert_allclose(mean(COUNTS, binomial), mean(COUNTS, binomial / 32), atol=1e-6)


def test_a_transfer_function_keeps_its_gain_and_phase():
    kernel = np.zeros(COUNTS.shape)
    kernel[20:23, 19:21] = [[3, 1], [2, 1], [0.5, 0.5]]
    transfer = dz.psf.transfer(np.fft.fft2(np.fft.ifftshift(kernel)))
    np.testing.assert_allclose(8 * mean(COUNTS, transfer), mean(COUNTS, kernel), atol=0.05)


def test_the_three_ways_to_mask_agree_and_leave_the_input_alone():
    mask = np.random.default_rng(0).random(COUNTS.shape) < 0.1
    holed, spoiled = np.where(mask, np.nan, COUNTS), np.where(mask, np.inf, COUNTS)
    expected = mean(holed)
    np.testing.assert_array_equal(mean(spoiled, mask=mask.astype(">i2")), expected)
    np.testing.assert_array_equal(mean(np.ma.array(spoiled, mask=mask)), expected)
    assert np.isnan(holed[mask]).all()
    assert np.isinf(spoiled[mask]).all()
    assert np.abs(expected - mean(COUNTS)).mean() < 2


@pytest.mark.parametrize("shape", [(401,), (37, 53), (1, 211), (9, 11, 13)])
def test_any_dimension_and_size_with_the_default_zoo(shape):
    blur, crop = dz.psf.gaussian([1.2 if n > 1 else 0.01 for n in shape]), tuple(slice(n) for n in shape)
    (model,) = dz.zoo(
        {"m": dz.psd.matern(2 + len(shape) / 2, 0.05, anisotropic=False)}, {"w": dz.psd.white()}
    ).values()
    field = dz.simulate(model, np.multiply(shape, 2), blur, gamma_x=1, gamma_e=10)
    restored = quietly(dz.deconvolve, field.observed[crop], blur)
    assert psnr(restored.mean, field.image[crop]) > psnr(field.observed[crop], field.image[crop]) + 1
    assert restored.sample(2).shape == (2, *shape)


def test_a_psf_larger_than_the_image():
    np.testing.assert_allclose(mean(COUNTS, np.pad(KERNEL, 40)), mean(COUNTS), atol=1e-6)


def test_channels_are_restored_one_by_one():
    colour, kernels = np.stack([COUNTS, COUNTS.T, 255 - COUNTS], axis=-1), [KERNEL, KERNEL**2, KERNEL**3]
    expected = np.stack([mean(colour[..., k], kernel) for k, kernel in enumerate(kernels)], axis=-1)
    np.testing.assert_allclose(mean(colour, kernels, channel_axis=-1), expected)
    np.testing.assert_allclose(mean(colour, np.stack(kernels, axis=-1), channel_axis=2), expected)
    shared = quietly(
        dz.deconvolve, np.moveaxis(colour, -1, 0), KERNEL.tolist(), channel_axis=0, mask=COUNTS < 0, **QUICK
    )
    np.testing.assert_allclose(shared.mean[0], expected[..., 0])
    assert shared.noise_std.shape == (3,)
    assert shared.sample(2).shape == (2, 3, 40, 40)


def test_samples_are_new_each_time_unless_seeded():
    restored = quietly(dz.deconvolve, COUNTS, KERNEL, **QUICK)
    assert not np.allclose(restored.sample(), restored.sample())
    np.testing.assert_array_equal(restored.sample(seed=4), restored.sample(seed=4))


@pytest.mark.parametrize(
    ("y", "arguments", "cause"),
    [
        (np.ones((9, 9)), {}, "constant"),
        (np.full((9, 9), np.nan), {}, "all pixels are missing"),
        (COUNTS, {"mask": np.ones(COUNTS.shape, bool)}, "all pixels are missing"),
        (np.where(COUNTS.max() == COUNTS, np.inf, COUNTS), {}, "infinite"),
        (np.zeros((0, 5)), {}, "empty"),
        (COUNTS + 0j, {}, "complex"),
        ([[1, 2], [3]], {}, "rectangular"),
        (None, {}, "array of numbers"),
        (np.dstack([COUNTS] * 3), {}, "channel_axis=-1"),
        (np.dstack([COUNTS, 0 * COUNTS]), {"channel_axis": -1}, "channel 1: .*constant"),
        (COUNTS, {"channel_axis": 2}, "channel_axis=2"),
    ],
)
def test_bad_images_are_refused_with_the_cause(y, arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        mean(y, **arguments)


@pytest.mark.parametrize("name", ["astronaut", "coins"])
def test_under_a_slight_blur_detail_is_not_taken_for_coloured_noise(name):
    truth, y, sigma = photograph(name, dz.psf.gaussian(0.9).kernel(), snr_db=40)
    restored = quietly(dz.deconvolve, y, dz.psf.gaussian(0.9), **LINEAR)
    assert restored.noise_std == pytest.approx(sigma, rel=0.1)
    assert psnr(restored.mean, truth) > psnr(y, truth) + 4


def test_a_grid_beyond_the_memory_is_refused_before_the_work(monkeypatch):
    monkeypatch.setattr("deconvzoo.imaging.observation.memory_limit", lambda: 2e9)
    with pytest.raises(ValueError, match=r"GB of memory.*boundary='periodic'"):
        mean(np.random.default_rng(0).random((2, 600, 600)), np.ones((60, 3, 3)))


def test_the_coloured_noise_of_the_papers_own_data_is_used():
    field = dz.simulate(PAPER["gauss/laplace"], (128, 128), dz.psf.sinc())
    restored = quietly(dz.deconvolve, field.observed, dz.psf.sinc(), boundary="periodic")
    assert restored.comparison.best == "gauss/laplace"
    assert restored.noise.model == "gauss/laplace"
    assert restored.comparison.table["log_prior"].nunique() == 1
    assert restored.noise_std == pytest.approx(field.noise.std(), rel=0.1)


@pytest.mark.parametrize(
    "smooth", [lambda w: ndimage.gaussian_filter(w, (0, 1)), lambda w: ndimage.uniform_filter(w, 2)]
)
def test_noise_that_differs_between_the_axes_or_has_zeros(smooth):
    truth, y, _ = photograph("coins", dz.psf.disk(3).kernel(), snr_db=200)
    noise = smooth(np.random.default_rng(1).standard_normal(y.shape))
    restored = quietly(dz.deconvolve, y + noise * 0.1 * y.std() / noise.std(), dz.psf.disk(3), **LINEAR)
    assert restored.noise_std == pytest.approx(0.1 * y.std(), rel=0.15)
    assert psnr(restored.mean, truth) > psnr(restored.observed, truth) + 1


def test_the_peaks_of_a_bar_chart_are_not_taken_for_noise():
    kernel = dz.psf.disk(2).kernel()
    scene = draw_scene(200)
    y = ndimage.convolve(scene, kernel) + 0.02 * np.random.default_rng(0).standard_normal(scene.shape)
    assert quietly(dz.deconvolve, y[4:-4, 4:-4], kernel, **LINEAR).noise_std == pytest.approx(0.02, rel=0.1)
