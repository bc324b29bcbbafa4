"""What ArviZ gets from a result."""

import pickle
import tracemalloc

import dense
import matplotlib.pyplot as plt
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats
from shortcuts import AS_IN_PAPER, PAPER, SINC, one_model, paper_data, quietly

import deconvzoo as dz
from deconvzoo.evidence import pointwise
from deconvzoo.inference.gibbs.diagnostics import arviz

pytestmark = pytest.mark.arviz
Y = 30 * paper_data(size=20)


def two_widths(nu):
    widths = numpyro.sample("widths", dist.Uniform(0.05, 0.3).expand([2]))
    return 1 / ((1 + (nu[0] / widths[0]) ** 2) * (1 + (nu[1] / widths[1]) ** 2))


@pytest.fixture(scope="module")
def result():
    models = {name: PAPER[name] for name in ("lorentz/white", "white/white")}
    models |= one_model(two_widths, dz.psd.white())
    return quietly(dz.compare, Y, SINC, models=models, draws=200, **AS_IN_PAPER)


def test_the_log_likelihood_sums_to_the_dense_one_and_with_the_prior_to_lp(result):
    idata, nu = result["lorentz/white"].idata, dense.frequencies(Y.shape)
    gamma_x, gamma_e = (float(idata.posterior[name][1, 7]) for name in ("gamma_x", "gamma_e"))
    covariance = dense.circulant(np.sinc(nu).prod(axis=0) ** 2 * dz.psd.lorentz()(nu) / gamma_x + 1 / gamma_e)
    expected = stats.multivariate_normal(cov=covariance).logpdf(Y.ravel())
    assert idata.log_likelihood["y"].shape == (4, 200, 202)
    assert float(idata.log_likelihood["y"][1, 7].sum()) == pytest.approx(expected, abs=1e-6)
    prior = sum(stats.gamma.logpdf(g, 1e-3, scale=1e12) + np.log(g) for g in (gamma_x, gamma_e))
    assert float(idata.sample_stats["lp"][1, 7]) == pytest.approx(expected + prior, abs=1e-4)


def test_loo_and_compare_prefer_the_true_model(result):
    table = quietly(arviz().compare, {name: result[name].idata for name in ("white/white", "lorentz/white")})
    assert table.index[0] == "lorentz/white"
    assert 1 < float(table.filter(regex="^p(_loo)?$").iloc[0, 0]) < 3.5


def test_the_predictive_data_are_like_the_observed_ones(result):
    for name in ("lorentz/white", "image/noise"):
        idata = result[name].idata
        ranks = (idata.posterior_predictive["y"].values < idata.observed_data["y"].values).mean(axis=(0, 1))
        assert stats.kstest(ranks, "uniform").pvalue > 0.01
        assert 0.2 < float(idata.sample_stats["acceptance_rate"].mean()) < 1


def test_the_plots_take_a_vector_parameter(result):
    idata, old = result["image/noise"].idata, arviz().__version__.startswith("0.")
    arviz().plot_rank(idata, var_names=["widths"])
    if old:
        arviz().plot_ppc(idata, num_pp_samples=3)
    else:
        arviz().plot_ppc_dist(idata, num_samples=3)
    assert len(plt.get_fignums()) >= 2
    plt.close("all")


def test_the_prior_is_in_the_units_of_the_posterior():
    models = one_model(dz.psd.lorentz(dist.Uniform(0.1, 0.2)), dz.psd.white(), alpha=50.0, beta=25.0)
    prior = quietly(dz.compare, Y, SINC, models=models, draws=50)["image/noise"].idata.prior
    assert stats.kstest(prior["omega"].values.ravel(), stats.uniform(0.1, 0.1).cdf).pvalue > 0.01
    assert float(prior["gamma_e"].mean()) == pytest.approx(2 / Y.var(), rel=0.03)


def test_arrays_are_computed_when_read_and_stay_within_the_budget(monkeypatch):
    monkeypatch.setattr(pointwise, "_BUDGET", 100_000)
    y = paper_data(size=40)
    found = dz.compare(y, SINC, models={"m": PAPER["lorentz/white"]})["m"]
    tracemalloc.start()
    idata = found.idata
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    values = idata.log_likelihood["y"].values
    assert held < values.nbytes
    assert values.size <= 101_000
    assert values.shape[0] * values.shape[1] >= 900
    lp = idata.sample_stats["lp"].sel(draw=idata.log_likelihood["draw"]).values
    assert np.ptp(lp - values.sum(axis=2)) < 0.01


def test_an_idata_can_be_pickled_and_written(result, tmp_path):
    idata = result["image/noise"].idata
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(idata)).log_likelihood["y"], idata.log_likelihood["y"]
    )
    idata.to_netcdf(str(tmp_path / "idata.nc"), engine="h5netcdf")
    assert arviz().from_netcdf(str(tmp_path / "idata.nc")).prior["widths"].shape == (1, 500, 2)
