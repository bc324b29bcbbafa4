"""Chib's estimate from the NumPyro kernel."""

import pickle

import idioms
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC
from shortcuts import AS_IN_PAPER, PAPER, SINC, one_model, paper_data, quietly

import deconvzoo as dz
from deconvzoo.evidence import Sampling
from deconvzoo.evidence.kernel_runs import chib_by_kernel
from deconvzoo.imaging import observe, periodogram
from deconvzoo.inference.gibbs import kernel
from deconvzoo.models import Candidate


@pytest.mark.parametrize(
    ("name", "arguments"), [("gauss/lorentz", AS_IN_PAPER), ("lorentz/white", {})], ids=["plateau", "tapered"]
)
def test_the_kernel_drives_compare(name, arguments):
    y, models = 7 * paper_data(size=24), {"m": PAPER[name]}
    found = quietly(dz.compare, y, SINC, models=models, sampler="numpyro", draws=1500, **arguments)
    exact = quietly(dz.compare, y, SINC, models=models, method="quadrature", **arguments)["m"]
    assert abs(found["m"].log_evidence - exact.log_evidence) < 4 * found["m"].error < 0.8
    assert found["m"].parameters["gamma_e"] == pytest.approx(exact.parameters["gamma_e"], rel=0.03)
    assert "Sampler: numpyro" in repr(found)


def test_it_needs_no_fit_and_takes_any_parameter(monkeypatch):
    monkeypatch.delattr(kernel, "fit_candidates")
    parts = {"slope": "hyperprior", "gamma_e": "conditioned"}
    observation = observe(idioms.Y, [SINC], "periodic", False)
    candidate = Candidate("m", idioms.written(**parts), SINC, observation.grid, y=idioms.Y)
    found = chib_by_kernel(candidate, periodogram(observation), Sampling(1500), np.random.default_rng(0))
    assert abs(found.log_evidence - idioms.brute_force(**parts)) < 4 * found.error < 0.5


def test_what_the_kernel_cannot_run_is_refused():
    y = paper_data(size=12)
    in_numpy = one_model(lambda nu: np.exp(-abs(nu[0]) * numpyro.sample("a", dist.Uniform())), dz.psd.white())
    with pytest.raises(dz.ModelError, match=r"'image/noise'.*jax\.numpy"):
        dz.compare(y, SINC, models=in_numpy, sampler="numpyro")
    with pytest.raises(ValueError, match="for method='chib'"):
        dz.compare(y, SINC, method="quadrature", sampler="numpyro")


def model(frame, y, slope, knee="number"):
    idioms.written(slope, knee)(frame, y)


def test_further_arguments_reach_the_model_and_other_data_are_refused():
    frame, y = dz.Frame(idioms.SHAPE, SINC), idioms.Y
    mcmc = MCMC(dz.Gibbs(model), num_warmup=50, num_samples=1500, progress_bar=False)
    with pytest.raises(ValueError, match="have not been run"):
        dz.chib_of_run(mcmc, frame, y)
    mcmc.run(jax.random.key(0), frame, y, "substituted", knee="from the shape")
    mcmc = pickle.loads(pickle.dumps(mcmc))
    found = dz.chib_of_run(mcmc, dz.Frame(idioms.SHAPE, dz.psf.sinc(1)), y.copy())
    assert (
        abs(found.log_evidence - idioms.brute_force("substituted", "from the shape")) < 4 * found.error < 0.5
    )
    with pytest.raises(ValueError, match="not the data"):
        dz.chib_of_run(mcmc, frame, y[::-1])
    with pytest.raises(ValueError, match="not the frame"):
        dz.chib_of_run(mcmc, dz.Frame(idioms.SHAPE, dz.psf.sinc(2)), y)
