"""The denoisers and the step towards the data, against plain loops and dense algebra."""

import itertools

import dense
import numpy as np
import pytest
import scipy.fft
from problems import ONE_MODEL, blocks, blurred, problem, rms
from scipy import ndimage
from shortcuts import photograph, psnr

import deconvzoo as dz
from deconvzoo.restoring import annealing, step
from deconvzoo.restoring.patches import groups, kernels
from deconvzoo.restoring.patches.groups import Groups
from deconvzoo.restoring.patches.transforms import sliding_dct


@pytest.mark.parametrize(("shape", "sides"), [((23,), (8,)), ((7, 10), (4, 4)), ((3, 5, 6), (3, 3, 3))])
def test_the_sliding_dct_equals_a_loop_over_patches(shape, sides):
    image, (total, weights) = np.random.default_rng(0).normal(size=shape), np.zeros((2, *shape))
    for corner in np.ndindex(shape):
        where = np.ix_(*[(c + np.arange(side)) % n for c, side, n in zip(corner, sides, shape, strict=True)])
        coefficients = scipy.fft.dctn(image[where], norm="ortho")
        kept = np.abs(coefficients) >= 1.1
        kept.flat[0] = True
        total[where] += scipy.fft.idctn(coefficients * kept, norm="ortho") / kept.sum()
        weights[where] += 1 / kept.sum()
    np.testing.assert_allclose(sliding_dct(image, np.full(shape, 1.1), sides), total / weights, atol=1e-5)


@pytest.mark.parametrize(("shape", "sides"), [((900,), (12,)), ((45, 41), (3, 4)), ((5, 13, 14), (2, 3, 3))])
def test_matching_finds_the_nearest_patches(shape, sides):
    image, axes = np.random.default_rng(0).normal(size=shape), tuple(range(len(shape)))
    found = Groups(image, sides, 3, 1)
    reach = groups._REACH[len(shape)]
    steps = groups._moves(tuple(min(reach, (n - 1) // 2) for n in shape), reach)
    squares = np.array([(np.roll(image, -step, axes) - image) ** 2 for step in steps])
    for corner, labels in zip(itertools.product(*found._corners), found._labels, strict=True):
        patch = np.ix_(*[(c + np.arange(side)) % n for c, side, n in zip(corner, sides, shape, strict=True)])
        distances = squares[:, *patch].reshape(len(steps), -1).sum(axis=1)
        assert len(set(labels)) == 16
        np.testing.assert_allclose(distances[labels], np.sort(distances)[:16], rtol=1e-3)


@pytest.mark.parametrize("members", [16, 9])
def test_shrinking_equals_a_singular_value_decomposition(members):
    rng = np.random.default_rng(0)
    patches = 20 * rng.normal(size=(members, 2)) @ rng.normal(size=(2, 25)) + rng.normal(size=(members, 25))
    flat, labels = patches.astype(np.float32).ravel(), np.arange(members, dtype=np.int16)[None]
    removed, weights = np.zeros((2, patches.size), np.float32)
    group = np.zeros(1, int), 25 * np.arange(members), labels
    kernels.shrink(flat, *group, np.arange(25), np.float32([150]), removed, weights)
    left, values, right = np.linalg.svd(patches - patches.mean(axis=0), full_matrices=False)
    weak = 150 / (values**2 + 150)
    for _ in range(2):
        weak = 3 * weak**2 - 2 * weak**3
    assert (weak[:2] < 1e-4).all()
    np.testing.assert_allclose(
        removed.reshape(members, 25) / weights[0], (left * values * weak) @ right, atol=0.02
    )


@pytest.mark.parametrize("shape", [(3001,), (150, 131), (1, 90), (9, 14, 11), (2, 3)])
def test_groups_cover_any_shape_whatever_the_threads(shape, monkeypatch):
    noise, found = np.random.default_rng(0).normal(size=shape), []
    for threads in "12":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        matched = Groups(noise, tuple(min(5, n) for n in shape), 3, 2)
        found.append(matched.denoised(noise, np.full(shape, 2.0)))
    np.testing.assert_array_equal(*found)
    assert found[0].std() < 0.85 * noise.std()


@pytest.mark.parametrize("uneven", [False, True])
def test_a_step_is_the_posterior_mean_by_dense_algebra(uneven, monkeypatch):
    monkeypatch.setattr(step, "_TOLERANCE", 1e-12)
    monkeypatch.setattr(step, "_ITERATIONS", 30)
    rng, kernel, shape = np.random.default_rng(0), dense.lopsided_kernel(2), (6, 7)
    y, image = rng.normal(size=(2, *shape))
    y[2, 3] = 0.0 if uneven else np.nan
    given = problem(
        y,
        kernel,
        0.3,
        colour=lambda nu: 1 / (0.2 + nu[1] ** 2),
        variance=0.05 + 0.2 * rng.random(shape) if uneven else None,
    )
    seen, blur, root = (
        ~np.isnan(y).ravel(),
        dense.blur_matrix(kernel, shape),
        np.sqrt(given.relative_noise).ravel(),
    )
    prior, noise = (
        np.diag(0.7 * root**2),
        dense.circulant(given.grid.expand(given.first.wiener.noise)) * np.outer(root, root),
    )
    pull = np.linalg.solve(
        (blur @ prior @ blur.T + noise)[np.ix_(seen, seen)],
        (given.first.values.ravel() - blur @ image.ravel())[seen],
    )
    np.testing.assert_allclose(
        step.towards_data(given, image, 0.7).ravel(),
        image.ravel() + prior @ blur[seen].T @ pull,
        atol=1e-6,
    )


@pytest.mark.parametrize("blur", [dz.psf.disk(3), dz.psf.motion(9, 30)], ids=repr)
def test_at_low_noise_the_edges_of_the_frame_gain_too(blur):
    truth, y, _ = photograph("camera", blur.kernel(), size=64, snr_db=45)
    restored = dz.deconvolve(y, blur, image_prior="patches", **ONE_MODEL)
    rim, linear = np.pad(np.zeros((56, 56), bool), 4, constant_values=True), restored.posteriors[0].mean()
    assert psnr(restored.mean, truth) > psnr(linear, truth) + 1.5
    assert rms(restored.mean, truth, rim) < rms(linear, truth, rim)


def test_error_bars_are_wide_at_edges_and_narrow_between_them():
    truth, y, _ = photograph("astronaut", dz.psf.disk(3).kernel(), size=112)
    restored = dz.deconvolve(y, dz.psf.disk(3), image_prior="patches", **ONE_MODEL)
    detail, covered = (
        ndimage.gaussian_gradient_magnitude(truth, 1),
        np.abs(restored.mean - truth) < 1.96 * restored.std,
    )
    busy, flat = detail > np.quantile(detail, 0.75), detail < np.quantile(detail, 0.25)
    assert 0.9 < covered.mean() < 0.99
    assert covered[busy].mean() > 0.88
    assert np.median(restored.std[busy]) > 1.5 * np.median(restored.std[flat])


def test_colours_gain_from_being_restored_together():
    kernel, grey = (
        dz.psf.disk(2).kernel(),
        255 * photograph("camera", np.ones((1, 1)), size=56, snr_db=200)[0],
    )
    truth = np.stack([grey, 0.8 * grey + 20, 0.6 * grey], axis=-1)
    y = blurred(truth, kernel[..., None], 6.0)
    arguments = {"image_prior": "patches"} | ONE_MODEL
    together = dz.deconvolve(y, [kernel, kernel, np.pad(kernel, 9) + 1e-5], channel_axis=-1, **arguments)
    apart = np.stack([dz.deconvolve(y[..., k], kernel, **arguments).mean for k in range(3)], axis=-1)
    assert list(together.choice["channels"]) == ["0, 1, 2"]
    assert rms(together.mean, truth) < 0.95 * rms(apart, truth)


def test_a_denoiser_that_amplifies_is_warned_of():
    kernel = dz.psf.gaussian(1.5).kernel()
    prior = dz.priors.denoiser(lambda image, sigma: image)
    with pytest.warns(dz.DeconvzooWarning, match="denoising steps did not converge"):
        dz.deconvolve(blurred(blocks((32, 32)), kernel, 2.0), kernel, image_prior=prior, **ONE_MODEL)


def test_an_estimator_that_runs_off_gives_way_to_the_stationary_result(monkeypatch):
    kernel, truth = dz.psf.disk(2).kernel(), blocks((48, 48))
    finished, ripple = annealing._finished, 5 * np.random.default_rng(0).normal(size=truth.shape)
    y, priors = blurred(truth, kernel, 2.0), {name: name for name in ("stationary", "patches")}

    def spoilt_on_the_full_data(given, image, pace):
        return finished(
            given, image + given.first.placed(ripple) * np.allclose(given.first.values * given.scale, y)
        )

    monkeypatch.setattr(annealing, "_finished", spoilt_on_the_full_data)
    with pytest.warns(dz.DeconvzooWarning, match="'patches' scored well but did not converge"):
        restored = dz.deconvolve(y, kernel, image_prior=priors, **ONE_MODEL)
    assert restored.choice["weight"].to_dict() == {"patches": 0, "stationary": 1}
    np.testing.assert_array_equal(restored.mean, restored.posteriors[0].mean())


def test_texture_that_was_taken_for_noise_is_put_back_and_flat_ground_stays_clean():
    kernel, truth = dz.psf.disk(2).kernel(), np.zeros((96, 96))
    truth[:, :40] = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 30, (96, 40)), 1.2)
    given = problem(blurred(truth, kernel, 1.0), kernel, 1.0, "open")
    image = annealing._finished(given, np.zeros(given.grid.shape)).mean()
    assert rms(image, truth, np.s_[:, :40]) < 0.35 * truth[:, :40].std()
    assert rms(image, truth, np.s_[:, 60:]) < 0.5 * rms(given.first.stationary.mean(), truth, np.s_[:, 60:])
