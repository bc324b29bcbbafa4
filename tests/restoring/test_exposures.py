"""Several exposures of one scene, a finer grid, and a PSF that varies, as users get them."""

import dense
import numpy as np
import numpyro.distributions as dist
import pytest
from problems import ONE_MODEL, blocks, blurred, rms, star
from scipy import linalg, ndimage, special

import deconvzoo as dz
from deconvzoo.imaging.psf.finer import finer
from deconvzoo.restoring.tiles.budget import Budget

pytestmark = [
    pytest.mark.filterwarnings("ignore::deconvzoo.DeconvzooWarning"),
    pytest.mark.usefixtures("few_draws"),
]

QUICK = ONE_MODEL | {"image_prior": "stationary", "check_psf": False}
SCENE = blocks((88, 88)) + 20 * ndimage.gaussian_filter(np.random.default_rng(3).standard_normal((88, 88)), 1)
FRAME, BELL = np.s_[16:72, 16:72], dz.psf.gaussian(1.2).kernel()
SHAKES = [np.eye(5) / 5, np.outer([0, 0, 1, 0, 0], [3, 1, 1, 1, 3]) / 9]


def moved(scene, shift):
    return np.fft.ifft2(ndimage.fourier_shift(np.fft.fft2(scene), shift)).real


def exposed(kernel=BELL, shift=0.0, seed=0, sigma=1.0, scene=SCENE):
    return blurred(moved(scene, shift), kernel, sigma, seed)[FRAME]


def codes(result):
    return [one.code for one in result.findings]


@pytest.mark.parametrize(("shape", "method"), [((5, 6), "quadrature"), ((16,), "chib")])
def test_the_joint_evidence_equals_dense_algebra(shape, method):
    rng, axes, prior = np.random.default_rng(0), tuple(range(len(shape))), {"alpha": 2.0, "beta": 0.5}
    scene, each, rows = ndimage.gaussian_filter(rng.normal(0, 3, shape), 0.7, mode="wrap"), [], []
    for seed, (shift, scale, variance) in enumerate(facts := [(0, 1, 0.4), (1, 2, 0.9), (-2, 0.5, 0.1)]):
        kernel = dense.lopsided_kernel(len(shape), seed)
        rolled = dense.matrix(lambda x, by=shift: np.roll(x, (by,) * x.ndim, axes), shape)
        rows.append(scale * rolled @ dense.blur_matrix(kernel, shape))
        y = rng.normal((rows[-1] @ scene.ravel()).reshape(shape), variance**0.5)
        each.append(dz.Exposure(y, kernel, variance=variance, shift=shift, scale=scale, background=0))
    data, blur = np.concatenate([one.y.ravel() for one in each]), np.vstack(rows)
    signal, coadd = (
        blur @ dense.covariance(dz.psd.lorentz(), shape) @ blur.T,
        sum(s * s / v for _, s, v in facts),
    )

    def exact(noise):
        noise = linalg.block_diag(*[v * coadd * dense.covariance(noise, shape) for *_, v in facts])
        return dense.log_evidence(data, signal, noise, **prior, step=0.15)

    noises = {
        "white": dz.psd.white(),
        "fixed": dz.psd.laplace(0.5),
        "learned": dz.psd.laplace(dist.Uniform(0.4, 1)),
    }
    models = dz.zoo({"x": dz.psd.lorentz()}, noises, **prior)
    found = dz.compare(each, models=models, method=method, boundary="periodic", standardize=False)
    places, weights = special.roots_legendre(5)
    expected = {name: exact(noises[name]) for name in ("white", "fixed")}
    expected["learned"] = special.logsumexp(
        [exact(dz.psd.laplace(0.7 + 0.3 * at)) for at in places], b=weights / 2
    )
    for name, value in expected.items():
        assert found[f"x/{name}"].log_evidence == pytest.approx(
            value, abs=4 * found[f"x/{name}"].error + 2e-3
        )


def test_the_differences_show_the_noise_that_one_sharp_exposure_cannot():
    ys = [exposed(np.ones((1, 1)), shift, k, 3.0) for k, shift in enumerate([0, 2, -1])]
    together = dz.deconvolve([dz.Exposure(y, dz.psf.identity()) for y in ys], **QUICK)
    assert together.exposures["noise"].to_numpy() == pytest.approx(3, rel=0.07)
    assert rms(together.mean, SCENE[FRAME]) < 3 / np.sqrt(3) * 1.05
    assert together.findings == []


@pytest.fixture(scope="module")
def pair():
    """The second exposure is smaller, far off, and in other units."""
    other = 1e-3 * blurred(moved(SCENE, (0.3, -0.4)), SHAKES[1], 1.0, 5) + 0.5
    each = [dz.Exposure(exposed(SHAKES[0]), SHAKES[0]), dz.Exposure(other[25:75, 8:68], SHAKES[1])]
    return each, dz.deconvolve(each, **QUICK)


def test_shift_scale_and_offset_are_found_and_two_beat_one(pair):
    each, together = pair
    row = together.exposures.loc[1]
    assert row["shift"] == pytest.approx((-8.7, 7.6), abs=0.03)
    assert [row["scale"], row["offset"], row["noise"]] == pytest.approx([1e-3, 0.5, 1e-3], rel=0.05)
    alone, both = dz.deconvolve(each[0].y, each[0].psf, **QUICK), np.s_[12:52, 4:48]
    assert rms(together.mean, SCENE[FRAME], both) < 0.75 * rms(alone.mean, SCENE[FRAME], both)
    assert 0.9 < np.mean(np.abs(together.mean - SCENE[FRAME]) < 2 * together.std) < 0.99
    assert together.std[both].mean() < 0.85 * together.std[:6].mean()
    assert together.findings == []


def test_exposures_are_saved_whole(pair, tmp_path):
    pair[1].save(tmp_path / "two.nc")
    loaded = dz.load(tmp_path / "two.nc")
    np.testing.assert_allclose(loaded.sample(1, seed=0), pair[1].sample(1, seed=0), atol=1e-6)
    assert loaded.exposures["shift"].equals(pair[1].exposures["shift"])


@pytest.mark.parametrize("tiled", [False, True])
def test_a_satellite_is_set_aside(tiled, tmp_path, monkeypatch):
    monkeypatch.setattr(Budget, "whole_will_do", lambda self: not tiled)
    down, across = np.indices((56, 56))
    trail = ndimage.convolve(60.0 * (np.abs(down - across / 2 - 10) < 0.7), BELL)
    each = [dz.Exposure(exposed() + trail, BELL), dz.Exposure(exposed(shift=1.5, seed=1), BELL)]
    restored = dz.deconvolve(each, **QUICK)
    assert hasattr(restored, "tiling") == tiled
    assert [one.values["exposure"] for one in restored.findings if one.code == "lone_pixels"] == [0]
    assert restored.set_aside[4:-4, 4:-4][trail[4:-4, 4:-4] > 5].all()
    assert abs(np.mean((restored.mean - SCENE[FRAME])[trail > 15])) < 3
    restored.save(tmp_path / "both.nc")
    np.testing.assert_allclose(dz.load(tmp_path / "both.nc").residual, restored.residual, atol=0.05)


def test_other_scenes_are_refused_and_a_turned_one_is_told_of():
    first = dz.Exposure(exposed(), BELL)
    with pytest.raises(ValueError, match="exposure 1 does not seem to show the scene"):
        dz.deconvolve([first, dz.Exposure(exposed(scene=SCENE.T[::-1]), BELL)], **QUICK)
    turned = exposed(seed=1, scene=ndimage.rotate(SCENE, 2, reshape=False, mode="reflect"))
    restored = dz.deconvolve([first, dz.Exposure(turned, BELL, shift=0, scale=1)], **QUICK, screen=False)
    assert "exposures_disagree" in codes(restored)


def test_a_faint_exposure_says_that_its_shift_is_unsure():
    each = [dz.Exposure(exposed(), BELL), dz.Exposure(exposed(shift=1, seed=1, sigma=25), BELL)]
    assert "shift_unsure" in codes(dz.deconvolve(each, **QUICK))


def test_world_coordinates_give_the_shift_or_refuse_a_turn():
    wcs = pytest.importorskip("astropy.wcs")

    def world(x, y, turn=0.0):
        cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1e-4, "CDELT2": 1e-4, "CROTA2": turn}
        return wcs.WCS(cards | {"CRPIX1": x, "CRPIX2": y})

    # Nothing in this exposure could tell its shift.
    first, faint = (
        dz.Exposure(exposed(), BELL, wcs=world(20, 20)),
        exposed(shift=(2.5, -4), seed=1, sigma=500),
    )
    restored = dz.deconvolve([first, dz.Exposure(faint, BELL, scale=1, wcs=world(16, 22.5))], **QUICK)
    assert restored.exposures["shift"][1] == pytest.approx((2.5, -4), abs=1e-3)
    with pytest.raises(ValueError, match="exposure 1: by their world coordinates, it is turned"):
        dz.deconvolve([first, dz.Exposure(faint, BELL, wcs=world(16, 22.5, 3))])


Y = exposed()
ONE = dz.Exposure(Y, BELL)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([ONE, Y], {}, "both arrays and exposures"),
        ([ONE, dz.Exposure(Y)], {}, "a PSF is needed"),
        (Y, {}, "a PSF is needed"),
        ([ONE, ONE], {"mask": Y > 0}, "mask= belongs to one image"),
        ([ONE, ONE], {"time_axis": 0}, "do not go with time_axis"),
        ([ONE, dz.Exposure(Y[0], BELL[0])], {}, "exposure 1: its shape"),
        ([ONE, dz.Exposure(Y, BELL, shift=(1, 2, 3))], {}, "exposure 1: shift must be"),
        ([ONE, dz.Exposure(Y + 1, BELL, shift=(0, 80))], {}, "does not overlap"),
        ([ONE, dz.Exposure(Y, BELL, scale=0)], {}, "exposure 1: scale"),
        ([ONE, dz.Exposure(Y * np.nan, BELL)], {}, "exposure 1: all pixels are missing"),
        ([ONE, ONE], {}, "exposure 1: it has the same pixels"),
        (ONE, {"upsample": 1.5}, "upsample"),
        (dz.Exposure(Y[:1], BELL), {"upsample": 2}, "axis of length 1"),
    ],
)
def test_mistakes_are_named(y, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dz.deconvolve(y, **options)


def test_a_plain_list_stays_a_stack_and_is_told_of():
    stack, kernel = [Y[k : k + 12, :12] for k in range(5)], np.ones((2, 2, 2))
    listed = dz.deconvolve(stack, kernel, **ONE_MODEL, check_psf=False)
    plain = dz.deconvolve(np.stack(stack), kernel, **ONE_MODEL, check_psf=False)
    np.testing.assert_array_equal(listed.mean, plain.mean)
    assert set(codes(listed)) - set(codes(plain)) == {"list_as_stack"}


def dithered(shift, seed):
    return (
        exposed(dz.psf.gaussian(0.8).kernel(), 2 * np.array(shift), seed, 2.0)
        .reshape(28, 2, 28, 2)
        .mean((1, 3))
    )


def test_dithers_resolve_what_one_frame_cannot():
    blur, shifts = dz.psf.gaussian(0.4), [(0, 0), (0, 0.5), (0.5, 0), (0.5, 0.5)]
    each = [dz.Exposure(dithered(shift, k), variance=1.0) for k, shift in enumerate(shifts)]
    four, one = (dz.deconvolve(some, blur, upsample=2, **QUICK) for some in (each, each[0]))
    assert np.vstack(four.exposures["shift"]) == pytest.approx(np.array(shifts), abs=0.05)
    assert (four.mean.shape, four.sample(1)[0].shape, four.residual.shape) == ((56, 56), (56, 56), (28, 28))
    assert rms(four.mean, SCENE[FRAME]) < 0.85 * rms(one.mean, SCENE[FRAME])


def test_noise_that_aliases_hide_is_not_taken_for_detail():
    restored = dz.deconvolve(dithered((0, 0), 0), dz.psf.gaussian(0.4), upsample=2, **QUICK)
    assert "inseparable" in codes(restored)
    assert restored.noise_std > 1.0  # the true level


@pytest.mark.parametrize("form", ["formula", "array", "oversampled"])
def test_a_finer_blur_gives_the_image_of_a_point_between_the_pixels(form):
    fine = star(61, (30, 30), 4.0)
    blur = {
        "formula": dz.psf.moffat(2.0, 3),
        "array": dz.psf.as_blur(star(31, (15, 15), 2.0), (9, 9)),
        "oversampled": dz.psf.kernel(fine, pixel_size=0.5),
    }[form]
    kernel = finer(blur, 2, 2).kernel()
    kernel = np.pad(kernel, 20)[(slice(len(kernel) // 2 + 10, len(kernel) // 2 + 30),) * 2]
    expected = star(10, (4.75, 4.75), 2.0)
    assert np.abs(kernel.reshape(10, 2, 10, 2).sum((1, 3)) - expected).max() < 0.03 * expected.max()


@pytest.mark.parametrize("factor", [1, 2])
def test_a_learned_psf_widens_the_error_bars_of_exposures_as_it_does_those_of_one(factor):
    unsure = dz.psf.as_blur(BELL, Y.shape)
    unsure.errors = (dz.psf.gaussian(1.3).kernel() - BELL,)
    each = [dz.Exposure(exposed(seed=k)[:32, :32], variance=1.0, shift=0, scale=1) for k in (0, 1)]
    mean = dz.Exposure((each[0].y + each[1].y) / 2, variance=0.5)
    one, two = (
        dz.deconvolve(y, unsure, **QUICK, upsample=n).outcomes[0].blend
        for y, n in ((mean, 1), (each, factor))
    )
    alone, together = (sum(blend._from_blur()) for blend in (one, two))
    together = together.reshape(32, factor, 32, factor).mean((1, 3))
    assert rms(together, alone) < 0.3 * rms(alone, 0)


def test_a_varying_psf_has_as_many_modes_as_its_kernels_need():
    places = np.random.default_rng(0).uniform(0, 100, (30, 2))
    kernels = [np.pad(SHAKES[0], 1) * (1 - x / 100) + np.pad(SHAKES[1], 1) * x / 100 for _, x in places]
    blur = dz.psf.varying(kernels, places)
    assert len(blur.modes) == 2
    np.testing.assert_allclose(blur.kernel_at(places[7]), kernels[7], atol=1e-9)
    np.testing.assert_allclose(
        blur.kernel_at((50, 40))[1:-1, 1:-1], 0.6 * SHAKES[0] + 0.4 * SHAKES[1], atol=1e-9
    )
    noisy = dz.psf.varying(np.random.default_rng(1).random((30, 7, 7)), places)
    assert "psf_modes" in [one.code for one in noisy.findings()]
    with pytest.raises(ValueError, match="need finite positions of shape"):
        dz.psf.varying(kernels, places[1:])
    with pytest.raises(ValueError, match="all lie outside"):
        dz.deconvolve(Y, dz.psf.varying(kernels, places + 500))


def test_tiles_under_a_varying_psf_on_finer_pixels_agree_with_the_whole(tmp_path):
    scene, share = blocks((400,)), np.linspace(0, 1, 400)
    narrow, wide = (dz.psf.gaussian(sigma).kernel(1) for sigma in (1.0, 3.0))
    y = blurred(scene * (1 - share), narrow, 0.5) + blurred(scene * share, wide, 0.0)
    options = {"psf": dz.psf.varying([narrow, wide], [0, 399]), "upsample": 2, **QUICK}
    whole, tiled = dz.deconvolve(y, **options), dz.deconvolve(y, **options, memory="1MB")
    assert len(tiled.tiling.tiles) > 2
    assert rms(tiled.mean, scene.repeat(2)) < 1.1 * rms(whole.mean, scene.repeat(2)) < rms(y, scene)
    tiled.save(tmp_path / "tiles.nc")
    loaded = dz.load(tmp_path / "tiles.nc")
    np.testing.assert_allclose(loaded.residual, tiled.residual, atol=1e-3)
    np.testing.assert_allclose(loaded.psf.kernel_at(100), tiled.psf.kernel_at(100))


def test_stars_that_widen_over_the_field_keep_their_fluxes():
    rng = np.random.default_rng(1)
    places = np.array([(a, b) for a in range(9, 64, 15) for b in range(9, 64, 15)]) + rng.uniform(
        -0.5, 0.5, (16, 2)
    )
    y = rng.poisson(200 + sum(1e5 * star(64, at, 2.2 + 1.2 * at[1] / 63) for at in places))
    restored = dz.deconvolve(y, star(21, (10, 10), 2.8), background=200.0, image_prior="points", **ONE_MODEL)
    assert codes(restored) == ["psf_varies"]
    assert restored.points["flux"].to_numpy() == pytest.approx(np.full(16, 1e5), rel=0.02)


PLACES, FLUXES = np.random.default_rng(0).uniform(8, 56, (6, 2)), np.geomspace(1e4, 1e6, 6)


def star_field(fwhm, shift=0.0, scale=1.0):
    light = sum(flux * star(64, at + shift, fwhm) for at, flux in zip(PLACES, FLUXES, strict=True))
    return np.random.default_rng(round(10 * shift)).poisson(200 + scale * light).astype(float)


def test_a_short_exposure_measures_the_star_that_a_long_one_saturates():
    long = dz.Exposure(star_field(3).clip(None, 15000), saturation=15000, background=200)
    short = dz.Exposure(star_field(3, 0.4, 0.05), background=200)
    restored = dz.deconvolve([long, short], star(31, (15, 15), 3), **QUICK | {"image_prior": "points"})
    assert restored.points["flux"].max() == pytest.approx(1e6, rel=0.03)
    assert "lone_pixels" not in codes(restored)


def test_among_exposures_of_stars_a_psf_that_is_a_little_wide_is_kept_and_told_of():
    each = [
        dz.Exposure(star_field(3.3, shift), star(31, (15, 15), fwhm))
        for shift, fwhm in ((0, 3.3), (1.3, 3.6))
    ]
    found = codes(dz.deconvolve(each, **QUICK | {"check_psf": True}))
    assert ("psf_misfit" in found, "psf_replaced" in found) == (True, False)
