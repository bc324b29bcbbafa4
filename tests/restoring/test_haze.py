"""A widefield stack's out-of-focus light goes back to where it came from."""

import functools

import jax
import numpy as np
import pytest
import xarray as xr
from problems import ONE_MODEL, rms
from scipy import ndimage, signal
from shortcuts import quietly

import deconvzoo as dz
from deconvzoo.imaging import Grid
from deconvzoo.models.fields import SquareRootField
from deconvzoo.restoring.haze import refining
from deconvzoo.restoring.haze.binning import binned_kernel
from deconvzoo.restoring.haze.coarse import operator
from deconvzoo.restoring.haze.splitting import split

OPTICS, SHAPE = (1.3, 0.5, (0.4, 0.15, 0.15), 1.515), (20, 33, 30)
QUICK = ONE_MODEL | {"image_prior": "square_root"}
Z, Y, X = np.indices(SHAPE)
BALL = (0.4 * (Z - 10)) ** 2 + (0.15 * (Y - 16)) ** 2 + (0.15 * (X - 14)) ** 2 < 1.4**2
SCENE, NEAR = 4000.0 * BALL, ndimage.binary_dilation(BALL)


def whole(**more):
    return dz.psf.widefield(*OPTICS, shape=tuple(2 * n - 1 for n in SHAPE), **more).kernel()


def recorded(kernel, scene=SCENE, sky=20):
    return 1.0 * np.random.default_rng(0).poisson(sky + signal.fftconvolve(scene, kernel, "same").clip(0))


def codes(restored):
    return [finding.code for finding in restored.findings]


@functools.cache
def ball():
    return dz.deconvolve(recorded(whole()), dz.psf.widefield(*OPTICS), background=20.0)


def test_the_binned_operator_blurs_a_scene_that_goes_on_beyond_the_data():
    rng = np.random.default_rng(0)
    kernels, scene, y = rng.random((2, 9, 13, 7)), rng.random((13, 8, 7)), rng.random((5, 4, 3))
    blur = operator([binned_kernel(one, 2) for one in kernels], y.shape)
    deep = np.linspace(-1, 2, 13).clip(0, 1)[:, None, None]
    fine = scene.repeat(2, 1).repeat(2, 2)
    light = sum(
        signal.convolve(w * fine, one, "same") for w, one in zip((1 - deep, deep), kernels, strict=True)
    )
    np.testing.assert_allclose(blur(scene), light[4:-4, 4:-4, 4:-4].reshape(5, 4, 2, 3, 2).mean((2, 4)))
    assert np.vdot(blur(scene), y) == pytest.approx(np.vdot(scene, blur.adjoint(y)))


def test_the_fields_gradient_is_that_of_its_density():
    field, (z, change) = (
        SquareRootField(Grid((3, 4, 5)), 2.0, 1),
        np.random.default_rng(0).normal(size=(2, 3, 4, 5)),
    )
    with jax.enable_x64():
        np.testing.assert_allclose(field.energy(z)[1], -jax.grad(field.log_prob)(z), atol=1e-12)
        np.testing.assert_allclose(field.push(z, change), jax.jvp(field.image, (z,), (change,))[1])


def test_a_ball_gets_its_light_back_and_its_error_holds():
    restored = ball()
    assert (list(restored.choice.index), codes(restored)) == (["square_root"], [])
    assert restored.mean[NEAR].sum() == pytest.approx(SCENE.sum(), rel=0.04)
    assert restored.mean[2, 13:20, 11:18].mean() < 0.01 * 4000
    assert restored.psf.parameters["na"] == 1.3
    assert np.std(restored.residual / np.sqrt(restored.observed)) == pytest.approx(1, abs=0.1)
    assert np.mean((np.abs(restored.mean - SCENE) < 1.96 * restored.std)[NEAR]) > 0.85
    flux, error = restored.measure(BALL).iloc[0]
    assert abs(flux - SCENE.sum()) < 1.96 * error < 0.25 * flux


def test_a_saved_result_has_its_haze(tmp_path):
    ball().save(tmp_path / "run.nc")
    np.testing.assert_allclose(
        dz.load(tmp_path / "run.nc").sample(1, seed=0), ball().sample(1, seed=0), atol=1
    )


def test_any_kernel_order_of_axes_unit_and_prior_will_do():
    y, order = recorded(whole()), (2, 0, 1)
    y[:, 5:9, 3], y[4, 20, 20] = np.nan, 6e4
    named = xr.DataArray(1e-25 * y.transpose(order), dims=list("xzy"))
    options = ONE_MODEL | {"image_prior": "auto", "background": 20e-25}
    turned = quietly(dz.deconvolve, named, dz.psf.widefield(*OPTICS), **options).mean
    assert rms(1e25 * turned, SCENE.transpose(order)) < 1.1 * rms(ball().mean, SCENE)
    other = quietly(dz.deconvolve, y, whole(), background=20.0, image_prior="patches", **ONE_MODEL).mean
    assert other[NEAR].sum() == pytest.approx(SCENE.sum(), rel=0.06)


def test_frames_keep_their_own_pedestals_in_a_saved_series(tmp_path):
    y = np.stack([recorded(whole(), sky=sky) for sky in (100, 300)])
    restored = quietly(dz.deconvolve, y, dz.psf.widefield(*OPTICS), time_axis=0, **QUICK)
    np.testing.assert_allclose(np.median(restored.mean, axis=(1, 2, 3)), [100, 300], rtol=0.03)
    assert rms(restored.mean[1] - 300, SCENE) < 1.2 * rms(ball().mean, SCENE)
    restored.save(tmp_path / "run.nc")
    np.testing.assert_allclose(quietly(dz.load, tmp_path / "run.nc").residual, restored.residual, atol=0.1)


def test_saturated_voxels_are_no_measure_of_the_haze():
    y = recorded(whole())
    restored = quietly(dz.deconvolve, y.clip(None, 0.93 * y.max()), whole(), background=20.0, **QUICK)
    assert restored.mean[NEAR].sum() == pytest.approx(SCENE.sum(), rel=0.06)


def test_a_narrower_cone_is_found_or_else_told_of():
    y, blur = recorded(whole(rim_loss=3), 10 * SCENE), dz.psf.widefield(*OPTICS)
    found, trusted = (quietly(dz.deconvolve, y, blur, check_psf=check, **QUICK) for check in (True, False))
    assert (codes(found), found.psf.parameters["rim_loss"]) == (["rim_loss"], 3)
    assert found.mean[NEAR].sum() == pytest.approx(10 * SCENE.sum(), rel=0.05)
    assert "haze_misfit" in codes(trusted)
    assert trusted.noise_std > 1.4 * found.noise_std


def test_data_that_were_simulated_with_the_kernel_as_it_is_cut_keep_their_flux_and_sign():
    blur = dz.psf.widefield(*OPTICS).for_data(SHAPE)
    restored = quietly(dz.deconvolve, recorded(blur.kernel()) - 520, blur, **QUICK)
    assert np.sum(restored.mean[NEAR] + 500) == pytest.approx(SCENE.sum(), rel=0.05)


def test_constant_fill_is_no_darkness_and_a_kernels_faults_are_still_told():
    y, off_centre = recorded(whole()), np.roll(whole(), 3, axis=1)
    y[:, :, :7] = 0
    restored = quietly(dz.deconvolve, y, off_centre, background=20.0, **QUICK)
    assert "psf_off_centre" in codes(restored)
    assert restored.mean[np.roll(NEAR, -3, axis=1)].sum() == pytest.approx(SCENE.sum(), rel=0.06)


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(refining, "_FIRST_STEPS", 2)
    monkeypatch.setattr(refining, "_STEPS", 2)
    assert "haze_not_converged" in codes(quietly(dz.deconvolve, recorded(whole()), whole(), **QUICK))


def test_a_psf_that_changes_with_depth_beats_that_of_the_middle():
    blur = dz.psf.widefield(*OPTICS, sample_index=1.33, depth=4).whole(SHAPE)
    scene, light = np.zeros(SHAPE), 20.0
    for z, row in (3, 9), (16, 23):
        scene[z, row - 2 : row + 3, 12:17] = 3e4
        light += signal.fftconvolve(scene * (z == Z), blur.at_depth(z - 9.5).kernel(), "same")
    y = np.random.default_rng(0).poisson(light)
    errors = [rms(quietly(dz.deconvolve, y, one, **QUICK).mean, scene) for one in (blur, blur.kernel())]
    assert errors[0] < 0.89 * errors[1]


@pytest.mark.parametrize(
    "blur",
    [dz.psf.gaussian((3, 1.5, 1.5)), dz.psf.confocal(*OPTICS, excitation=0.48), dz.psf.identity()],
    ids=repr,
)
def test_a_compact_psf_makes_no_haze(blur):
    assert split(blur, SHAPE) is None
