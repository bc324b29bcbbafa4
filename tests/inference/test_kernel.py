import math

import dense
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS, Predictive
from scipy import stats
from shortcuts import AS_IN_PAPER, PAPER, SINC, one_model, paper_data, quietly

import deconvzoo as dz
from deconvzoo.inference.gibbs.conditionals import (
    Spectra,
    draw_image,
    log_likelihood_terms,
    precision_log_rate,
)
from deconvzoo.inference.gibbs.diagnostics import arviz
from deconvzoo.inference.gibbs.tails.sweep import Drawn, Tailed

IMAGE_PSD, NOISE_PSD = dz.psd.lorentz(0.2), dz.psd.laplace(0.4)


def run(kernel, frame, y, draws, chains=2, seed=0, warmup=200, method="vectorized"):
    mcmc = MCMC(
        kernel,
        num_warmup=warmup,
        num_samples=draws,
        num_chains=chains,
        chain_method=method,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(seed), frame, y)
    return mcmc


def assert_same_mean(first, second):
    first, second = np.asarray(first, float), np.asarray(second, float)
    error = math.hypot(float(np.ravel(arviz().mcse(first))[0]), float(np.ravel(arviz().mcse(second))[0]))
    assert abs(first.mean() - second.mean()) < 4.5 * error


@pytest.mark.parametrize("shape", [(5, 7), (6, 4), (5, 6), (9,), (3, 4, 4)])
def test_likelihood_and_conditionals_equal_dense_algebra(shape):
    rng, kernel, size = np.random.default_rng(2), dense.lopsided_kernel(len(shape)), math.prod(shape)
    frame, y, (gamma_x, gamma_e) = dz.Frame(shape, kernel), rng.standard_normal(shape), (6.0, 4.0)
    blur, c_x, c_e = (
        dense.blur_matrix(kernel, shape),
        dense.covariance(IMAGE_PSD, shape),
        dense.covariance(NOISE_PSD, shape),
    )
    sigma = np.linalg.inv(gamma_e * blur.T @ np.linalg.solve(c_e, blur) + gamma_x * np.linalg.inv(c_x))
    with jax.enable_x64(True):
        state = (
            Spectra(frame.log_psd(IMAGE_PSD), frame.log_psd(NOISE_PSD), frame.transfer()),
            frame.fourier(y),
            *np.log([gamma_x, gamma_e]),
        )
        likelihood = float(log_likelihood_terms(*state).sum())
        mean = frame.pixels(draw_image(*state, np.zeros(shape))[0]).ravel()
        steps = (
            frame.pixels(
                jax.vmap(lambda n: draw_image(*state, n)[0])(np.eye(size).reshape(-1, *shape))
            ).reshape(size, -1)
            - mean
        )
        x, *squares = draw_image(*state, rng.standard_normal(shape))
        rates = [
            float(jnp.exp(precision_log_rate(np.log(0.3), g, s)))
            for g, s in zip(state[2:], squares, strict=True)
        ]
    marginal = stats.multivariate_normal(cov=blur @ c_x @ blur.T / gamma_x + c_e / gamma_e)
    assert likelihood == pytest.approx(marginal.logpdf(y.ravel()), abs=1e-9)
    np.testing.assert_allclose(
        mean, gamma_e * sigma @ blur.T @ np.linalg.solve(c_e, y.ravel()), atol=1e-9, rtol=0
    )
    np.testing.assert_allclose(steps.T @ steps, sigma, atol=1e-9, rtol=0)
    x = frame.pixels(x).ravel()
    residual = y.ravel() - blur @ x
    expected = 0.3 + x @ np.linalg.solve(c_x, x) / 2, 0.3 + residual @ np.linalg.solve(c_e, residual) / 2
    np.testing.assert_allclose(rates, expected, atol=1e-9, rtol=0)


@pytest.mark.parametrize("omega", [0.2, dist.Uniform(0.1, 0.4)], ids=["fixed", "learned"])
def test_gibbs_agrees_with_nuts(omega):
    shape, kernel = (5, 6), dense.lopsided_kernel(2)
    (model,) = one_model(dz.psd.lorentz(omega), NOISE_PSD, alpha=4.0, beta=1.0).values()
    frame, y = dz.Frame(shape, kernel), dz.simulate(model, shape, kernel, gamma_x=2, seed=1).observed
    gibbs = run(dz.Gibbs(model, keep_image=True), frame, y, 4000).get_samples(group_by_chain=True)
    nuts = run(NUTS(model), frame, y, 4000, chains=1, warmup=500, method="sequential").get_samples(
        group_by_chain=True
    )
    assert gibbs.keys() == nuts.keys()
    for draws in gibbs, nuts:
        draws["x"] = draws["x"][..., 1, 1]
    for name in gibbs:
        for power in (1, 2):
            assert_same_mean(gibbs[name] ** power, nuts[name] ** power)


@pytest.mark.parametrize(("sweep", "heavy"), [("collapsed", False), ("paper", False), ("collapsed", True)])
def test_geweke(sweep, heavy):
    """Alternating a sweep with a fresh draw of the data must leave the joint prior as it is."""
    psds = dz.psd.lorentz(dist.Uniform(0.1, 0.4)), NOISE_PSD
    psds = map(dz.heavy_tailed, psds, [dist.Uniform(1.5, 6), 3]) if heavy else psds
    (model,) = one_model(*psds, alpha=6.0, beta=2.0).values()
    frame, kernel = dz.Frame((3, 4), dense.lopsided_kernel(2)), dz.Gibbs(model, sweep=sweep, keep_image=True)
    prior = Predictive(model, num_samples=20_000)(jax.random.key(0), frame)
    prior["y"] = frame.pixels(prior["y"])

    def null_of(z, y):
        # The state holds the image as its null part, which must follow the new data.
        target = kernel.target(kernel._candidate, (frame, y), {})
        place = target.at(target.free_of(z))
        logs = place.spectra.log_image, place.spectra.log_noise
        fields = zip([z["x"], frame.fourier(y) - frame.blur(z["x"])], logs, place.log_gammas, strict=True)
        pixels = [frame.pixels(field * jnp.exp((gamma - log) / 2)) for field, log, gamma in fields]
        return Tailed(target).null(Drawn(None, pixels, None), place, place)

    def step(state, key):
        redraw = numpyro.handlers.seed(numpyro.handlers.substitute(model, state.z), key)
        y = dz.imaging.hartley(numpyro.handlers.trace(redraw).get_trace(frame)["y"]["value"])
        state = kernel.sample(state._replace(null=null_of(state.z, y)) if heavy else state, (frame, y), {})
        return state, state.z | {"y": y}

    start = kernel.init(jax.random.key(1), 0, None, (frame, prior["y"][0]), {})
    chain = jax.lax.scan(step, start, jax.random.split(jax.random.key(2), 15_000 if heavy else 30_000))[1]
    statistics = [
        lambda z: z["gamma_x"],
        lambda z: z["gamma_e"] ** 2,
        lambda z: z["omega"],
        lambda z: z["gamma_x"] * z["x"][:, 0, 1] ** 2,
        lambda z: z["gamma_e"] * z["y"][:, 0, 0] ** 2,
        lambda z: z["x"][:, 0, 1] * z["y"][:, 0, 1],
    ]
    if heavy:  # whose moments need not exist
        statistics = [lambda z, f=f: np.arcsinh(f(z)) for f in statistics] + [lambda z: z["df"]]
        statistics += [lambda z: np.log(np.abs(frame.pixels(z["x"])).max(axis=(1, 2)) * z["gamma_x"] ** 0.5)]
    for statistic in statistics:
        assert_same_mean(statistic(chain)[None, 200:], statistic(prior)[None])


@pytest.mark.arviz
def test_heavy_tails_under_the_kernel_agree_with_compare():
    (model,) = (models := one_model(dz.heavy_tailed(IMAGE_PSD), NOISE_PSD, alpha=4.0, beta=1.0)).values()
    y, frame = dz.simulate(model, (9, 8), SINC, gamma_e=40).observed, dz.Frame((9, 8), SINC)
    mcmc = run(dz.Gibbs(model), frame, y, 1000)
    (row,) = quietly(dz.compare, y, SINC, models=models, draws=400, **AS_IN_PAPER).values()
    for name, draws in mcmc.get_samples(group_by_chain=True).items():
        assert_same_mean(draws, row.draws[name])
    assert set(arviz().from_numpyro(mcmc).posterior.data_vars) == {"gamma_x", "gamma_e"}
    with pytest.raises(ValueError, match="needs Gaussian tails"):
        dz.chib_of_run(mcmc, frame, y)


def test_the_draws_follow_the_prior_in_a_users_model():
    y, frame = paper_data(size=8), dz.Frame((8, 8), SINC)

    def model_with(alpha, beta):
        def model(frame, y=None):
            gamma_x = numpyro.sample("gamma_x", dist.Gamma(alpha, beta))
            gamma_e = numpyro.sample("gamma_e", dist.Gamma(alpha, beta))
            x = numpyro.sample("x", dz.StationaryGaussian(frame, dz.psd.lorentz(), gamma_x))
            numpyro.sample(
                "y",
                dz.StationaryGaussian(frame, dz.psd.white(), gamma_e, frame.blur(x)),
                obs=frame.fourier(y),
            )

        return model

    h = np.sinc(dense.frequencies((8, 8))).prod(axis=0)
    signal, logs = (
        dense.circulant(h**2 * dz.psd.lorentz()(dense.frequencies((8, 8)))),
        np.linspace(-3, 5, 300),
    )
    for alpha, beta in (3.0, 0.5), (60.0, 60.0):
        density = np.exp(dense.log_joint(y, signal, np.eye(64), logs, logs, alpha, beta)).sum(axis=1)
        model = model_with(alpha, beta)
        full = run(dz.Gibbs(model), frame, y, 2000).get_samples(group_by_chain=True)
        binned = dz.compare(y, SINC, models={"mine": model}, **AS_IN_PAPER)["mine"].draws
        for draws in full, binned:
            values = np.log(np.asarray(draws["gamma_x"], float))
            assert (
                abs(values.mean() - np.average(logs, weights=density))
                < 4.5 * np.ravel(arviz().mcse(values))[0]
            )


@pytest.mark.parametrize("name", ["lorentz/white", "white/gauss", "gauss/lorentz"])
def test_the_binned_chain_is_the_full_image_chain(name):
    y, frame = paper_data(size=40), dz.Frame((40, 40), SINC)
    mcmc = run(dz.Gibbs(PAPER[name]), frame, y, 2500)
    full = mcmc.get_samples(group_by_chain=True)
    binned = quietly(dz.compare, y, SINC, models={name: PAPER[name]}, **AS_IN_PAPER)[name]
    for gamma in full:
        ours, theirs = np.log(binned.draws[gamma]), np.log(np.asarray(full[gamma], float))
        assert_same_mean(ours, theirs)
        assert_same_mean((ours - ours.mean()) ** 2, (theirs - ours.mean()) ** 2)
    estimate = dz.chib_of_run(mcmc, frame, y)
    assert abs(estimate.log_evidence - binned.reference) < 4.5 * estimate.error < 0.5


@pytest.mark.filterwarnings("ignore:Some donated buffers")  # NumPyro's own, under jax.vmap
@pytest.mark.parametrize(
    "method", ["sequential", pytest.param("vectorized", marks=pytest.mark.arviz), jax.vmap]
)
def test_arviz_accepts_a_run(method):
    mcmc = run(
        dz.Gibbs(PAPER["lorentz/white"]), dz.Frame((48, 48), SINC), paper_data(size=48), 400, method=method
    )
    idata = arviz().from_numpyro(mcmc, log_likelihood=True)
    posterior = idata.posterior
    assert idata.log_likelihood["y"].shape == (2, 400, 48, 48)
    assert set(posterior.data_vars) == {"gamma_x", "gamma_e"}
    assert posterior["gamma_e"].shape == (2, 400)
    assert float(posterior["gamma_e"].mean()) == pytest.approx(4, rel=0.2)
    # Each chain spreads as the posterior does, and forgets where it was.
    draws = np.log(posterior["gamma_e"].values)
    np.testing.assert_allclose(draws.std(axis=1), 0.05, rtol=0.4)
    assert float(arviz().ess(draws)) > 60


def test_the_kernel_runs_inside_one_outer_jit():
    frame = dz.Frame((48, 48), SINC)
    draw = jax.jit(lambda y: run(dz.Gibbs(PAPER["lorentz/white"]), frame, y, 400).get_samples()["gamma_e"])
    assert float(draw(paper_data(size=48)).mean()) == pytest.approx(4, rel=0.2)
