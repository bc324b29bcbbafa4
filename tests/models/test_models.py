import dense
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import Predictive
from numpyro.infer.util import log_density
from scipy import stats
from shortcuts import PAPER, SINC, one_model, paper_data, quietly

import deconvzoo as dz
from deconvzoo.imaging import Grid
from deconvzoo.models import Candidate
from deconvzoo.models.parameters import Parameters

EVERY_MODEL = {f"paper {n}": m for n, m in PAPER.items()} | {
    f"adaptive {n}": m for n, m in dz.adaptive_zoo().items()
}


def test_the_psds_are_the_papers():
    (v, h), w = dense.frequencies((6, 5)), 0.13
    np.testing.assert_allclose(
        dz.psd.lorentz(w)((v, h)), 1 / (np.pi * w**2 * (1 + (h / w) ** 2) * (1 + (v / w) ** 2))
    )
    np.testing.assert_allclose(
        dz.psd.gauss(w)((v, h)), np.exp(-(h**2 + v**2) / (2 * w**2)) / (2 * np.pi * w**2)
    )
    np.testing.assert_allclose(dz.psd.laplace(w)((v, h)), np.exp(-(abs(h) + abs(v)) / w) / (4 * w**2))
    np.testing.assert_allclose(dz.psd.white()((v, h)), np.ones((6, 5)))


@pytest.mark.parametrize("name", EVERY_MODEL)
@pytest.mark.parametrize("shape", [(9,), (6, 7), (4, 3, 6)])
def test_every_model_is_read_alike_in_batches_and_on_the_grid(name, shape):
    grid = Grid(shape)
    candidate = Candidate(name, EVERY_MODEL[name], SINC, grid)
    points = np.random.default_rng(0).standard_normal((3, candidate.parameters.size))
    index = np.array([1, 2])
    for batch, whole in zip(
        candidate.at(grid.nu_at(index), points),
        candidate.on_grid(candidate.parameters.at(points[-1])),
        strict=True,
    ):
        np.testing.assert_allclose(batch[-1], whole.ravel()[index], atol=1e-12)
    assert candidate.pointwise


@pytest.mark.parametrize("shape", [(5, 7), (6, 4), (5, 6), (8,), (3, 4, 5)])
def test_the_log_density_is_the_dense_hierarchy(shape):
    rng, kernel = np.random.default_rng(1), dense.lopsided_kernel(len(shape))
    image_psd, noise_psd = dz.psd.lorentz(0.2), dz.psd.laplace(0.3)
    (model,) = one_model(image_psd, noise_psd, alpha=2.0, beta=0.5).values()
    frame, (x, y) = dz.Frame(shape, kernel), rng.standard_normal((2, *shape))
    with jax.enable_x64(True):
        ours = float(
            log_density(model, (frame, y), {}, {"gamma_x": 6.0, "gamma_e": 4.0, "x": frame.fourier(x)})[0]
        )
    blurred = dense.blur_matrix(kernel, shape) @ x.ravel()
    expected = (
        stats.gamma.logpdf([6.0, 4.0], 2.0, scale=2.0).sum()
        + stats.multivariate_normal.logpdf(x.ravel(), cov=dense.covariance(image_psd, shape) / 6)
        + stats.multivariate_normal.logpdf(y.ravel(), blurred, dense.covariance(noise_psd, shape) / 4)
    )
    assert ours == pytest.approx(expected, abs=1e-9)


def test_predictive_and_simulate_draw_from_the_dense_covariance():
    shape, kernel, draws = (4, 5), dense.lopsided_kernel(2), 1500
    blur, frame, model = dense.blur_matrix(kernel, shape), dz.Frame(shape, kernel), PAPER["lorentz/laplace"]
    cov = (
        blur @ dense.covariance(dz.psd.lorentz(), shape) @ blur.T / 6
        + dense.covariance(dz.psd.laplace(), shape) / 4
    )
    fixed = numpyro.handlers.condition(model, {"gamma_x": 6.0, "gamma_e": 4.0})
    predicted = frame.pixels(Predictive(fixed, num_samples=draws)(jax.random.key(0), frame)["y"])
    simulated = np.array([dz.simulate(model, shape, kernel, seed=seed).observed for seed in range(draws)])
    for sample in predicted, simulated:
        white = np.linalg.solve(np.linalg.cholesky(cov), sample.reshape(draws, -1).T)
        assert np.abs(white @ white.T / draws - np.eye(20)).max() < 5.5 * np.sqrt(2 / draws)


@pytest.mark.parametrize(
    ("prior", "reference"),
    [
        (dist.LogUniform(0.1, 3.0), stats.loguniform(0.1, 3.0)),
        (dist.Gamma(2.5, 40.0), stats.gamma(2.5, scale=1 / 40)),
        (dist.Beta(2.0, 5.0), stats.beta(2, 5)),
        (dist.HalfCauchy(0.3), stats.halfcauchy(scale=0.3)),
    ],
)
def test_any_continuous_prior_becomes_a_standard_normal(prior, reference):
    scores = np.linspace(-4, 4, 17)
    values = Parameters({"p": prior}).values(scores[:, None])["p"]
    np.testing.assert_allclose(values, reference.ppf(stats.norm.cdf(scores)), rtol=2e-3)


def radius(nu):
    return jnp.sqrt(sum(n**2 for n in nu))


@pytest.mark.parametrize(
    ("psd", "cause"),
    [
        (lambda nu: 0.1 - radius(nu), "negative"),
        (lambda nu: jnp.sqrt(0.2 - radius(nu)), "NaN"),
        (lambda nu: jnp.ones((3, 3)), "wrong shape"),
        (lambda nu: jnp.ones(nu[1].size), "wrong shape"),
        (lambda nu: 1 + nu[0], "not even"),
        (lambda nu: 0 * radius(nu), "zero at every"),
        (lambda nu: 1 / jnp.abs(nu[0]), "infinite"),
        (lambda nu: 1j + radius(nu), "complex"),
        (lambda nu: None, "must return"),
        (lambda nu: nu[2] ** 2, "IndexError"),
        (lambda nu: 1.0 + numpyro.sample("k", dist.Poisson(2.0)), "discrete"),
    ],
)
def test_a_bad_psd_is_refused_by_name(psd, cause):
    with pytest.raises(dz.ModelError, match=f"'odd/white'.*{cause}"):
        dz.compare(paper_data(size=16), SINC, models=dz.zoo({"odd": psd}, {"white": dz.psd.white()}))


def hand_written(
    prior=None, precision=lambda g: g, mean=lambda frame, x: frame.blur(x), tilt=False, extra=None
):
    def model(frame, y=None):
        gamma_x = numpyro.sample("gamma_x", prior or dist.Gamma(1e-3, 1e-12))
        gamma_e = numpyro.sample("gamma_e", dist.Gamma(1e-3, 1e-12))
        if extra:
            extra(gamma_x)
        image_psd = (lambda nu: gamma_e + radius(nu)) if tilt else dz.psd.lorentz()
        x = numpyro.sample("x", dz.StationaryGaussian(frame, image_psd, precision(gamma_x)))
        numpyro.sample(
            "y", dz.StationaryGaussian(frame, dz.psd.white(), gamma_e, mean(frame, x)), obs=frame.fourier(y)
        )

    return model


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (hand_written(prior=dist.ImproperUniform(dist.constraints.positive, (), ())), "proper"),
        (hand_written(precision=lambda g: g**2), "precision of x"),
        (hand_written(precision=lambda g: g * numpyro.sample("a", dist.LogNormal())), "precision of x"),
        (hand_written(mean=lambda frame, x: x), "frame.blur"),
        (hand_written(mean=lambda frame, x: frame.blur(x) + 1), "frame.blur"),
        (hand_written(tilt=True), "depends on gamma"),
        (hand_written(extra=lambda g: numpyro.factor("pull", -g)), "factor"),
        (hand_written(extra=lambda g: numpyro.sample("w", dist.Normal(g))), "depends on another"),
        (lambda frame, y=None: None, "no sample site"),
        (dz.psd.white(), "model\\(frame, y\\)"),
    ],
)
def test_a_structure_that_cannot_be_sampled_is_refused_by_name(model, cause):
    with pytest.raises(dz.ModelError, match=f"'mine'.*{cause}"):
        dz.compare(paper_data(size=16), SINC, models={"mine": model})


def test_a_hand_written_model_has_the_built_in_ones_evidence():
    models = {"mine": hand_written(), "ours": PAPER["lorentz/white"]}
    result = quietly(dz.compare, paper_data(), SINC, models=models, method="quadrature")
    assert result["mine"].log_evidence == pytest.approx(result["ours"].log_evidence, abs=1e-9)


def test_a_power_law_may_be_infinite_at_the_unknown_mean():
    models = dz.zoo(
        {"pole": lambda nu: radius(nu) ** -2.0, "near": dz.psd.matern(2, 1e-9, anisotropic=False)},
        {"w": dz.psd.white()},
    )
    result = quietly(dz.compare, paper_data(), SINC, models=models, method="quadrature", boundary="periodic")
    assert result["pole/w"].log_evidence == pytest.approx(result["near/w"].log_evidence, abs=1e-3)


def test_one_function_can_serve_image_and_noise():
    def learned(nu):
        return 1 / (1 + (radius(nu) / numpyro.sample("width", dist.Uniform(0.05, 0.5))) ** 2)

    (model,) = one_model(learned, learned).values()
    assert set(dz.simulate(model, (8, 8), SINC).parameters) == {"width", "noise_width"}
