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
    found = dz.compare(y, SINC, models={"m": PAPER["lorentz/white"]}, boundary="periodic")["m"]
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


def loo(idata):
    """The expected log predictive density, and the effective number of parameters."""
    found = arviz().loo(idata)
    return (found.elpd_loo, found.p_loo) if hasattr(found, "p_loo") else (found.elpd, found.p)


def test_with_open_edges_loo_counts_two_parameters():
    y = dz.simulate(PAPER["lorentz/white"], (64, 64), SINC, gamma_x=2, gamma_e=20).observed[:40, :40]
    found = quietly(dz.compare, y, SINC, models={"m": PAPER["lorentz/white"]}, draws=200)["m"]
    assert loo(found.idata)[1] == pytest.approx(2, abs=0.5)
    assert float(found.idata.constant_data["freedom"].sum()) == pytest.approx(found.live[1].freedom, rel=0.1)


def test_loo_is_the_same_after_loading(result, tmp_path):
    pickle.loads(pickle.dumps(result.from_record(result.to_record()))).save(tmp_path / "again.nc")
    loaded = dz.load(tmp_path / "again.nc")
    for name in ("lorentz/white", "image/noise"):
        assert loo(loaded[name].idata) == pytest.approx(loo(result[name].idata), abs=0.01)
        np.testing.assert_array_equal(
            loaded[name].idata.observed_data["y"], result[name].idata.observed_data["y"]
        )
    assert (tmp_path / "again.nc").stat().st_size < result[name].idata.log_likelihood["y"].nbytes / 2


def test_the_log_prior_is_a_density_in_the_units_of_the_posterior():
    def power_law(nu):
        top = numpyro.sample("top", dist.Uniform(3.0, 5.0))
        return (0.01 + nu[0] ** 2 + nu[1] ** 2) ** (-numpyro.sample("slope", dist.Uniform(1.0, top)) / 2)

    models = one_model(power_law, dz.psd.white(), alpha=2.0, beta=0.5)
    idata = quietly(dz.compare, Y, SINC, models=models, draws=10, boundary="periodic")["image/noise"].idata
    at, nu = {name: float(one[1, 7]) for name, one in idata.posterior.items()}, dense.frequencies(Y.shape)
    level = np.mean(((0.01 + nu[0] ** 2 + nu[1] ** 2) ** (-at["slope"] / 2)).flat[1:])
    expected = {
        "gamma_x": stats.gamma.logpdf(at["gamma_x"], 2, scale=2 * level / Y.var()),
        "gamma_e": stats.gamma.logpdf(at["gamma_e"], 2, scale=2 / Y.var()),
        "top": -np.log(2),
        "slope": -np.log(at["top"] - 1),
    }
    assert {name: float(one[1, 7]) for name, one in idata.log_prior.items()} == pytest.approx(expected)
