"""Evidences under NUTS, against sums over pixels that factorise and against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS
from scipy import special, stats
from shortcuts import AS_IN_PAPER, PAPER, quietly

import deconvzoo as dz
from deconvzoo.evidence import Estimate, nuts_runs
from deconvzoo.evidence.whitening import whitening
from deconvzoo.models.fields import TotalVariationField
from deconvzoo.report import write_report

SHARP, RNG = dz.psf.identity(), np.random.default_rng(0)
COUNTS = RNG.poisson(np.exp(1 + RNG.standard_normal((5, 4))))
GAUSSIAN = {"gaussian": PAPER["lorentz/white"]}


def counts(prior=None, more=lambda: None, seen=lambda y: y):
    def model(frame, y=None):
        level = numpyro.sample("level", prior or dist.Gamma(4.0, 1.0))
        x = numpyro.sample("x", dist.Normal().expand(frame.shape).to_event())
        more()
        numpyro.sample("y", dist.Poisson(level * jnp.exp(x)), obs=seen(y))

    return model


@pytest.fixture(scope="module")
def result():
    alone = quietly(
        dz.compare, COUNTS, SHARP, models={"counts": counts()}, draws=300, chains=2, **AS_IN_PAPER
    )
    return quietly(alone.add, GAUSSIAN)


def test_a_poisson_model_has_the_evidence_of_its_pixels(result):
    x, level = np.linspace(-7, 7, 281)[:, None, None], np.linspace(0.05, 12, 240)
    terms = (
        stats.poisson.logpmf(COUNTS.reshape(-1, 1), level * np.exp(x)) + stats.norm.logpdf(x) + np.log(0.05)
    )
    exact = special.logsumexp(special.logsumexp(terms, 0).sum(0) + stats.gamma(4).logpdf(level), b=0.05)
    row = result["counts"]
    assert abs(row.log_evidence - exact) < 4 * row.error < 0.5
    assert (row.draws["x"].shape, list(row.parameters)) == ((2, 300, 5, 4), ["level"])


def test_its_row_stands_among_the_others_wherever_they_go(result, tmp_path, monkeypatch):
    assert list(result) == ["counts", "gaussian"]
    assert result.table["probability"].sum() == pytest.approx(1)
    assert result["gaussian"].probability == result.table["probability"].iloc[1] < 0.01
    assert (result.findings[0].code, result.findings[0].values) == ("under_nuts", {"models": ["counts"]})
    assert "ess" in result["counts"].flags
    assert "counts: the chains of NUTS are worth under" in repr(result)
    with pytest.raises(ValueError, match="needs a stationary model"):
        result.check()
    result.save(tmp_path / "run.nc")
    loaded = dz.load(tmp_path / "run.nc")
    assert repr(loaded) == repr(result)
    assert loaded["counts"].idata.posterior["level"].shape == (2, 300)
    monkeypatch.setattr("deconvzoo.plots.chains._MOST_ROWS", 1)
    write_report(tmp_path / "run.html", loaded, title="counts")
    assert "this model is none" in (tmp_path / "run.html").read_text(encoding="utf-8")


def test_a_users_own_run_of_a_correlated_gaussian():
    steps, y = np.tri(8), np.cumsum(RNG.standard_normal(8))

    def walk(y):
        x = steps @ numpyro.sample("d", dist.Normal().expand([8]))
        numpyro.sample("y", dist.Normal(x, 0.3), obs=y)

    mcmc = MCMC(NUTS(walk), num_warmup=100, num_samples=100, progress_bar=False)
    with pytest.raises(ValueError, match="have not been run"):
        dz.evidence_of_run(mcmc)
    mcmc.run(jax.random.key(0), y)
    with pytest.raises(TypeError, match="evidence_of_run"):
        dz.chib_of_run(mcmc, dz.Frame(8, SHARP), y)
    with pytest.warns(dz.DeconvzooWarning, match="worth under"):
        found = dz.evidence_of_run(mcmc)
    exact = stats.multivariate_normal(cov=steps @ steps.T + 0.09 * np.eye(8)).logpdf(y)
    assert abs(found.log_evidence - exact) < 4 * found.error < 0.4


def test_few_draws_find_a_gaussians_long_axis():
    axis = np.full(200, 200**-0.5)
    covariance = np.eye(200) + 99 * np.outer(axis, axis)
    draws = RNG.multivariate_normal(np.zeros(200), covariance, 400)
    found = whitening(draws, -np.linalg.solve(covariance, draws.T).T)
    white = found.white(draws)
    assert found.position(white) == pytest.approx(draws)
    assert np.std(white @ axis) < 1.5


def test_each_fault_of_a_run_is_told():
    apart = Estimate(0.0, draws={"x": RNG.standard_normal((2, 500, 40))}, flags=("unsettled",))
    assert [one.code for one in nuts_runs.faults(nuts_runs._diagnosed(apart, ["x"], False))] == ["unsettled"]
    apart.draws["x"][0, :, 33] += 3
    found = nuts_runs.faults(nuts_runs._diagnosed(apart, ["x"], True))
    assert [one.code for one in found] == ["r_hat", "ess", "divergences", "unsettled"]


def site(distribution):
    return counts(more=lambda: numpyro.sample("w", distribution))


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (counts(dist.ImproperUniform(dist.constraints.positive, (), ())), {}, "'level' is improper"),
        (site(dist.Normal().mask(False)), {}, "'w' is improper"),
        (site(TotalVariationField(dz.Frame(4, SHARP).grid, 1.0, 0.1)), {}, "no known normalisation"),
        (site(dist.Bernoulli(0.5)), {}, "'w' is discrete"),
        (site(dist.Normal().expand([2500])), {}, "2521 unknowns.*crop"),
        (counts(more=lambda: numpyro.factor("pull", 1.0)), {}, "'pull' is a factor"),
        (counts(seen=lambda y: 2 * y), {}, "observes all the data unchanged"),
        (counts(), {"y": COUNTS + 0.5}, "a Poisson, cannot take"),
        (counts(), {"mask": COUNTS == 0}, "no missing pixels"),
        (counts(), {"psf": {"a": SHARP, "b": SHARP}}, "one PSF"),
        (counts(), {"method": "bic"}, "'bic' cannot"),
        (counts(), {"models": GAUSSIAN}, "boundary='periodic', standardize=False"),
        (counts(), {"draws": 10}, "needs 64 draws"),
        (counts(more=lambda: np.exp(numpyro.sample("w", dist.Normal()))), {}, "with jax.numpy"),
        (dz.under_nuts(lambda frame: None), {}, "raised TypeError"),
    ],
)
def test_what_has_no_evidence_is_refused(model, options, words):
    options = {"y": COUNTS, "psf": SHARP} | options | {"models": {"mine": model} | options.get("models", {})}
    with pytest.raises(dz.ModelError, match=f"'mine' is refused.*{words}"):
        dz.compare(**options)


@pytest.mark.parametrize(
    "options",
    [
        {"models": {"m": counts()}},
        {"models": {"m": dz.under_nuts(PAPER["white/white"])}},
        {"image_prior": counts()},
    ],
)
def test_deconvolve_points_to_the_draws(options):
    with pytest.raises((TypeError, dz.ModelError), match=r"compare\(y, psf, models=.*draws"):
        dz.deconvolve(COUNTS, SHARP, **options)
