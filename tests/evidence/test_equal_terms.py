"""What the priors of the precisions do to a ranking."""

import idioms
import numpyro
import numpyro.distributions as dist
import pytest
from shortcuts import PAPER, SINC, paper_data, quietly

import deconvzoo as dz

Y = paper_data(size=20)
QUICK = {"method": "quadrature", "boundary": "periodic"}


def by_deviations(psd):
    def model(frame, y=None):
        of_x, of_e = (numpyro.sample(name, dist.HalfNormal(1.0)) for name in ("sigma_x", "sigma_e"))
        x = numpyro.sample("x", dz.StationaryGaussian(frame, psd, of_x**-2))
        noise = dz.StationaryGaussian(frame, dz.psd.white(), of_e**-2, loc=frame.blur(x))
        numpyro.sample("y", noise, obs=frame.fourier(y))

    return model


@pytest.fixture(scope="module")
def mixed():
    models = {name: PAPER[name] for name in ("lorentz/white", "laplace/white")}
    return quietly(dz.compare, Y, SINC, models=models | {"mine": by_deviations(dz.psd.laplace())}, **QUICK)


def test_a_win_by_the_priors_is_told_and_undone_on_equal_terms(mixed):
    (finding,) = [one for one in mixed.findings if one.code == "priors_decide"]
    table = mixed.equal_terms()
    assert mixed.best == finding.values["models"][0] == "mine"
    assert table["log_evidence"]["mine"] == pytest.approx(mixed["laplace/white"].log_evidence, abs=0.15)
    assert table["advantage"]["mine"] > 5
    assert table["advantage"]["laplace/white"] == 0
    assert table["probability"].to_dict() == pytest.approx(finding.values["probabilities"])


def test_a_win_by_the_spectrum_is_not():
    models = {"mine": by_deviations(dz.psd.lorentz()), "other": PAPER["white/gauss"]}
    y = dz.simulate(PAPER["lorentz/white"], Y.shape, SINC, gamma_x=2, gamma_e=20).observed
    assert dz.compare(y, SINC, models=models, **QUICK).findings == []


def test_on_equal_terms_it_does_not_matter_how_a_precision_is_written():
    ways = ("Gamma", "LogNormal", "number")
    models = {way: idioms.written(gamma_x=way) for way in ways}
    table = quietly(dz.compare, idioms.Y, SINC, models=models, **QUICK).equal_terms()
    assert table["log_evidence"].max() - table["log_evidence"].min() < 0.25


def test_the_sensitivity_names_what_it_did_not_vary(mixed, monkeypatch):
    with pytest.warns(dz.DeconvzooWarning, match=r"sigma_x, sigma_e \(in mine\) were not varied"):
        table = mixed.prior_sensitivity([0.1], [1e-3])
    assert table.attrs["not_varied"] == {"mine": ["sigma_x", "sigma_e"]}
    for name in ("lorentz/white", "laplace/white"):
        monkeypatch.setattr(mixed[name], "live", None)
    with pytest.warns(dz.DeconvzooWarning, match="no prior was varied.*white, without a Gaussian fit"):
        mixed.prior_sensitivity()
    with pytest.warns(dz.DeconvzooWarning, match="left out"):
        assert list(mixed.equal_terms().index) == ["mine"]
