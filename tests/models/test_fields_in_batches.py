"""The two stationary distributions, against dense algebra and SciPy, alone and in batches."""

import dense
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import Predictive
from numpyro.infer.util import log_density
from scipy import stats
from shortcuts import AS_IN_PAPER, one_model, quietly

import deconvzoo as dz
from deconvzoo.models.fields import TotalVariationField
from deconvzoo.models.student import log_student

SHAPE, PSD = (4, 5), dz.psd.lorentz(0.2)
FRAME = dz.Frame(SHAPE, dense.lopsided_kernel(2))
KERNEL, WHITE = np.array([0.25, 0.5, 0.25]), dz.psd.white()
KINDS = {
    "gaussian": lambda frame, psd, gamma, loc=0.0: dz.StationaryGaussian(frame, psd, gamma, loc),
    "student": lambda frame, psd, gamma, loc=0.0: dz.StationaryStudent(frame, psd, gamma, 3.0, loc=loc),
}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("df", [0.3, 3, 9.99, 10.01, 1e3, 1e7, np.inf])
def test_students_density_is_scipys_up_to_the_gaussian(df, dtype):
    values = np.array([0, 1e-4, 0.3, 2, 40], dtype)
    found, within = log_student(values, dtype(1 / df)), 20 * max(np.finfo(dtype).eps, 1e-9)
    np.testing.assert_allclose(found, stats.t(df).logpdf(values.astype(float)), rtol=within)


def test_the_student_field_is_filtered_student_pixels():
    image, mean = np.random.default_rng(0).standard_t(2, (2, *SHAPE))
    root = dense.circulant(np.sqrt(PSD(dense.frequencies(SHAPE)) / 7))
    right = (
        stats.t(3).logpdf(np.linalg.solve(root, (image - mean).ravel())).sum() - np.linalg.slogdet(root)[1]
    )
    field = dz.StationaryStudent(FRAME, PSD, 7.0, 3.0, loc=FRAME.fourier(mean))
    assert field.log_prob(FRAME.fourier(image)) == pytest.approx(right, rel=1e-5)
    draws = FRAME.pixels(field.sample(jax.random.key(0), (500,))) - mean
    assert (
        stats.kstest(np.linalg.solve(root, draws.reshape(500, -1).T).ravel(), stats.t(3).cdf).pvalue > 0.001
    )
    np.testing.assert_allclose(field.variance, 3 * dz.StationaryGaussian(FRAME, PSD, 7.0).variance, rtol=1e-5)


def test_a_simulation_has_the_tails():
    (model,) = dz.zoo({"a": dz.psd.white()}, {"b": dz.heavy_tailed(dz.psd.white(), 2)}).values()
    drawn = dz.simulate(model, (64, 64), dz.psf.gaussian(1), gamma_x=1, gamma_e=4)
    assert stats.kstest(2 * drawn.noise.ravel(), stats.t(2).cdf).pvalue > 0.001
    assert stats.kstest(drawn.image.ravel(), stats.norm.cdf).pvalue > 0.001


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [3, 5])  # the widths of the half-plane and of the image
def test_a_plate_gives_each_image_its_own_numbers(kind, count):
    rng = np.random.default_rng(0)
    values = {"gamma": rng.uniform(1, 9, count), "omega": rng.uniform(0.1, 0.4, count)}
    values["x"], ys = rng.standard_normal((2, count, *SHAPE))

    def one(frame, y):
        gamma = numpyro.sample("gamma", dist.Gamma(2.0, 1.0))
        x = numpyro.sample("x", KINDS[kind](frame, dz.psd.lorentz(dist.Uniform(0.1, 0.4)), gamma))
        numpyro.sample("y", KINDS[kind](frame, PSD, 2.0, frame.blur(x)), obs=frame.fourier(y))

    several = numpyro.plate("image", count)(one)
    each = [
        log_density(one, (FRAME, y), {}, {n: v[k] for n, v in values.items()})[0] for k, y in enumerate(ys)
    ]
    assert float(log_density(several, (FRAME, ys), {}, values)[0]) == pytest.approx(
        float(sum(each)), rel=1e-5
    )
    assert Predictive(several, num_samples=2)(jax.random.key(0), FRAME, None)["y"].shape == (2, count, *SHAPE)


def test_a_learned_blur_under_a_plate_is_refused():
    frame = dz.Frame(SHAPE, dz.psf.gaussian(dist.Uniform(1, 2)))
    with (
        numpyro.handlers.seed(rng_seed=0),
        numpyro.plate("image", 3),
        pytest.raises(ValueError, match="plate"),
    ):
        frame.blur(np.zeros((3, *SHAPE)))


def test_pixels_can_be_traced():
    stack = np.random.default_rng(0).standard_normal((2, *SHAPE))
    np.testing.assert_allclose(jax.jit(FRAME.pixels)(FRAME.fourier(stack)), stack, atol=1e-5)


@pytest.mark.parametrize("x64", [False, True])
def test_vague_priors_predict_finite_images(x64):
    with jax.enable_x64(x64):
        drawn = Predictive(dz.paper_zoo()["lorentz/white"], num_samples=50)(jax.random.key(0), FRAME)
        assert np.isfinite(drawn["y"]).all()


def test_what_cannot_be_a_tail_is_refused():
    for df in 0, -1, np.nan, dist.Normal(3, 1), dist.Uniform(np.ones(2), 5):
        with pytest.raises(ValueError, match="df"):
            dz.heavy_tailed(PSD, df)
    with pytest.raises(TypeError, match="df is a prior"):
        dz.StationaryStudent(FRAME, PSD, 1.0, dist.Uniform(1, 5))
    with pytest.raises(ValueError, match="not HeavyTailed"):
        dz.StationaryGaussian(FRAME, dz.heavy_tailed(PSD), 1.0)


def test_a_field_without_its_constant_refuses_to_learn():
    with pytest.raises(TypeError, match="normalising constant"):
        jax.grad(lambda rate: TotalVariationField(FRAME.grid, rate, 0.01).log_prob(np.ones(SHAPE)))(1.0)


def test_the_prior_predictive_group_is_finite_and_follows_the_prior():
    y, options = (
        dz.simulate(dz.paper_zoo()["lorentz/white"], 32, KERNEL).observed,
        AS_IN_PAPER | {"draws": 20},
    )
    for alpha, beta in (1e-3, 1e-12), (1e4, 1e2):
        (row,) = quietly(
            dz.compare, y, KERNEL, models=one_model(WHITE, WHITE, alpha=alpha, beta=beta), **options
        ).values()
        predicted = row.idata.prior_predictive["y"].values
        assert np.isfinite(predicted).all()
    assert np.mean(10**predicted) == pytest.approx((1 + np.sum(KERNEL**2)) / 100, rel=0.05)
