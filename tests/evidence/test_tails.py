"""Evidences and restorations under heavy tails, against sums over the weights with dense algebra."""

import dense
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import integrate, special, stats
from shortcuts import AS_IN_PAPER, one_model, quietly

import deconvzoo as dz
from deconvzoo.evidence.annealed import both_ways

KERNEL, WHITE = dense.lopsided_kernel(1), dz.psd.white()
IMAGE, NOISE = dz.psd.lorentz(0.2), dz.psd.laplace(0.6)
Y = np.array([0.4, -0.3, 3.9, 0.8, -0.6, 0.1])
DRAWS = 60_000


def filters(size, image=IMAGE, noise=NOISE):
    """The blur, and the roots of the two covariances."""
    roots = (dense.circulant(np.sqrt(psd(dense.frequencies((size,))))) for psd in (image, noise))
    return dense.blur_matrix(KERNEL, (size,)), *roots


def variances(df, gamma, size, rng):
    """Draws of the variances of the independent pixels."""
    df = np.reshape(df, (-1, 1))
    weights = rng.gamma(df / 2, 2 / df, (DRAWS, size)) if np.isfinite(df).all() else np.ones((DRAWS, size))
    return 1 / weights / np.reshape(gamma, (-1, 1))


def summed(y, image, noise, of_image, of_noise):
    """The log evidence, and for each draw of the variances its weight and the covariance of y."""
    covariance = sum((one * v[:, None]) @ one.T for one, v in [(image, of_image), (noise, of_noise)])
    square = np.linalg.solve(covariance, y) @ y
    logs = -(square + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    return special.logsumexp(logs) - np.log(DRAWS), special.softmax(logs), covariance


def known(image_df, noise_df, image=IMAGE, noise=NOISE, gamma_x=1.5, gamma_e=9.0):
    def field(frame, psd, gamma, df, loc=0.0):
        if np.isinf(df):
            return dz.StationaryGaussian(frame, psd, gamma, loc)
        return dz.StationaryStudent(frame, psd, gamma, df, loc=loc)

    def model(frame, y=None):
        x = numpyro.sample("x", field(frame, image, gamma_x, image_df))
        numpyro.sample("y", field(frame, noise, gamma_e, noise_df, frame.blur(x)), obs=frame.fourier(y))

    return model


def test_without_blur_the_evidence_is_a_product_over_pixels():
    model = known(3, np.inf, WHITE, WHITE)
    y = dz.simulate(model, (24, 24), dz.psf.identity()).observed
    noise = np.linspace(-3, 3, 601)[:, None]
    each = stats.t(3, scale=1.5**-0.5).pdf(y.ravel() - noise) * stats.norm(scale=1 / 3).pdf(noise)
    row = quietly(dz.compare, y, dz.psf.identity(), models={"t": model}, draws=500, **AS_IN_PAPER)["t"]
    assert row.error < 0.3
    assert row.log_evidence == pytest.approx(
        np.log(integrate.trapezoid(each, noise, axis=0)).sum(), abs=3 * row.error
    )


def test_learned_precisions_and_df_with_an_unknown_mean():
    models = one_model(
        dz.heavy_tailed(IMAGE, dist.Uniform(1, 8)), dz.heavy_tailed(NOISE), alpha=5.0, beta=2.0
    )
    y, rng, (blur, image, noise) = 20 + 30 * Y, np.random.default_rng(0), filters(6)
    (row,) = quietly(dz.compare, y, KERNEL, models=models, boundary="periodic", draws=400).values()

    # The priors are for data of unit variance, and PSDs of unit mean off frequency 0.
    contrasts = np.linalg.svd(np.ones((1, 6)))[2][1:]
    gamma_x, gamma_e = (
        rng.gamma(5, 1 / 2, DRAWS) * psd(dense.frequencies((6,)))[1:].mean() / y.var()
        for psd in (IMAGE, NOISE)
    )
    df = rng.uniform(1, 8, DRAWS)
    drawn = variances(df, gamma_x, 6, rng), variances(3, gamma_e, 6, rng)
    right, weights, _ = summed(contrasts @ y, contrasts @ blur @ image, contrasts @ noise, *drawn)
    assert row.error < 0.05
    assert row.log_evidence == pytest.approx(right, abs=3 * row.error + 0.01)
    for name, values in {"df": df, "gamma_x": gamma_x, "gamma_e": gamma_e}.items():
        assert row.draws[name].mean() == pytest.approx(weights @ values, rel=0.05)


@pytest.fixture(scope="module")
def restored():
    y = np.where(np.arange(6) == 4, np.nan, 5 + Y)
    models = {"gaussian": known(np.inf, np.inf), "student": known(2, 4)}
    return quietly(dz.deconvolve, y, KERNEL, models=models, draws=1000, model_prior=[1, 1e-9])


def test_with_open_edges_and_a_gap_the_bayes_factor_and_the_image_are_exact(restored):
    size, seen, rng = restored.posteriors[0].grid.size, [0, 1, 2, 3, 5], np.random.default_rng(0)
    (blur, image, noise), y = filters(size), restored.observed[seen]
    # A broad Gaussian stands for the flat prior on the mean.
    signal, level = np.c_[(blur @ image)[seen], np.ones(5)], np.full((DRAWS, 1), 1e6)
    image, evidences, moments = np.c_[image[:6], np.ones(6)], [], []
    for dfs in (np.inf, np.inf), (2, 4):
        of_image = np.c_[variances(dfs[0], 1.5, size, rng), level]
        evidence, weights, covariance = summed(
            y, signal, noise[seen], of_image, variances(dfs[1], 9, size, rng)
        )
        cross = (image * of_image[:, None]) @ signal.T
        gains = np.linalg.solve(covariance, cross.mT).mT
        squares = of_image @ image.T**2 - np.sum(gains * cross, axis=2) + (gains @ y) ** 2
        evidences.append(evidence)
        moments.append([weights @ (gains @ y), weights @ squares])
    gaussian, student = (restored.comparison[name] for name in ("gaussian", "student"))
    assert student.log_evidence - gaussian.log_evidence == pytest.approx(
        np.diff(evidences)[0], abs=3 * student.error + 0.03
    )
    assert 0.1 < student.probability < 0.9
    mean, square = np.tensordot([gaussian.probability, student.probability], moments, 1)
    np.testing.assert_allclose((restored.mean - mean) / restored.std, 0, atol=0.15)
    np.testing.assert_allclose(restored.std, np.sqrt(square - mean**2), rtol=0.1)
    np.testing.assert_allclose(restored.sample(1500, seed=0).std(axis=0), restored.std, rtol=0.15)


def test_a_saved_restoration_keeps_some_draws_and_says_when_they_repeat(restored, tmp_path):
    restored.save(tmp_path / "saved.nc")
    loaded = dz.load(tmp_path / "saved.nc")
    np.testing.assert_allclose(loaded.std, restored.std, rtol=0.02)
    with pytest.warns(dz.DeconvzooWarning, match="repeat"):
        loaded.sample(2000)


@pytest.mark.arviz
def test_outliers_in_the_noise_are_found_and_kept_out_of_the_image():
    models = dz.zoo(
        {"smooth": dz.psd.lorentz(0.05)}, {"gaussian": WHITE, "student": dz.heavy_tailed(WHITE, 1.5)}
    )
    blur = dz.psf.gaussian(1)
    truth = dz.simulate(models["smooth/student"], (20, 20), blur, gamma_x=1, gamma_e=25)
    ours, plain = (
        quietly(dz.deconvolve, truth.observed, blur, models=some, boundary="periodic", draws=300)
        for some in (models, {"gaussian": models["smooth/gaussian"]})
    )
    assert ours.comparison.by_noise["student"] > 0.999
    assert np.std(ours.mean - truth.image) < 0.85 * np.std(plain.mean - truth.image)
    assert 0.9 < np.mean(np.abs(ours.mean - truth.image) < 2 * ours.std) < 0.995
    assert ours.noise_std == pytest.approx(truth.noise.std(), rel=0.1)
    assert float(ours.idata.posterior["gamma_e"].median()) == pytest.approx(25, rel=0.4)
    assert ours.idata.sample_stats["lp"].shape == ours.idata.posterior["gamma_e"].shape
    assert not hasattr(ours.idata, "log_likelihood")
    with pytest.warns(dz.DeconvzooWarning, match=r"gamma_x, gamma_e \(in smooth/student\) were not varied"):
        ours.comparison.prior_sensitivity([1e-3], [1e-12])
    assert not {"disagrees", "inseparable"} & set(ours.comparison["smooth/student"].flags)


def test_replicates_multiply_the_bayes_factor():
    models, ys = (
        {"gaussian": known(np.inf, np.inf), "student": known(3, np.inf)},
        [Y, Y[[3, 0, 5, 1, 4, 2]] / 2],
    )
    (blur, image, noise), rng = filters(6), np.random.default_rng(0)
    right = sum(
        summed(y, blur @ image, noise, variances(3, 1.5, 6, rng), variances(np.inf, 9, 6, rng))[0] for y in ys
    )
    found = quietly(dz.compare, ys, KERNEL, models=models, replicate_axis=0, draws=300, **AS_IN_PAPER)
    assert found["student"].log_evidence == pytest.approx(right, abs=3 * found["student"].error + 0.05)


def test_a_solve_that_gives_up_is_flagged(monkeypatch):
    monkeypatch.setattr("deconvzoo.inference.gibbs.tails.rotation._MOST_STEPS", 0)
    with pytest.warns(dz.DeconvzooWarning, match="did not settle"):
        dz.compare(Y, KERNEL, models={"t": known(3, 3)}, draws=50, **AS_IN_PAPER)


@pytest.mark.parametrize(
    "options",
    [{"image_prior": "patches"}, {"variance": 1.0}, {"upsample": 2}, {"saturation": 3.0}, {"method": "bic"}],
)
def test_what_would_ignore_the_tails_is_refused(options):
    y = np.random.default_rng(0).standard_normal(64)
    with pytest.raises(ValueError, match="heavy tails"):
        dz.deconvolve(y, KERNEL, models=one_model(dz.heavy_tailed(IMAGE), WHITE), **options)


@pytest.mark.parametrize("variance", [0.3, 20])
def test_both_ways_states_its_error(variance):
    rng = np.random.default_rng(0)
    found = [
        both_ways(*(7 + rng.normal(s * variance / 2, variance**0.5, 8) for s in (-1, 1))) for _ in range(40)
    ]
    scores = [(one.log_evidence - 7) / one.error for one in found]
    assert abs(np.mean(scores)) < 0.4
    assert 0.75 < np.std(scores) < 1.35
    assert not any(one.flags for one in found)


def test_a_way_that_scatters_far_more_is_not_believed():
    forward, reverse = np.random.default_rng(0).normal([[100], [3000]], [[5], [900]], (2, 32))
    found = both_ways(forward, reverse)
    assert found.flags == ("unsettled",)
    assert 100 < found.log_evidence < 150


def test_hot_pixels_at_open_edges_leave_the_image_alone():
    rng, x = np.random.default_rng(0), 10 * np.sin(np.arange(60) / 5)
    y = np.where(np.arange(60) % 25 == 5, 3000, rng.normal(x, 0.1))
    models = {"t": known(np.inf, 1, dz.psd.matern(4, 0.02), WHITE, 1e3, 200)}
    restored = quietly(dz.deconvolve, y, dz.psf.identity(), models=models, draws=100)
    assert np.abs(restored.mean - x).max() < 0.5


@pytest.mark.parametrize("gap", [12, -12])
def test_runs_that_end_in_different_modes_are_unsettled(gap):
    forward, reverse = np.random.default_rng(0).normal(0, 0.5, (2, 8))
    found = both_ways(forward, reverse + gap)
    assert found.flags == ("unsettled",)
    assert found.error > 5
