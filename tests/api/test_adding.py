"""Adding models to a finished comparison gives what one call gives."""

import pickle

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from shortcuts import PAPER, SINC, paper_data, quietly

import deconvzoo as dz
from deconvzoo.evidence import METHODS

Y = paper_data(size=24)
GAPS = np.where(np.random.default_rng(0).random(Y.shape) < 0.1, np.nan, Y)
OLD, NEW = (
    {name: PAPER[name] for name in names} for names in (["gauss/white", "white/gauss"], ["lorentz/white"])
)
LEARNED = dz.paper_zoo(dist.LogUniform(0.03, 0.5))
OLD_SHAPES, NEW_SHAPES = (
    {name: LEARNED[name] for name in names} for names in (["white/gauss", "gauss/white"], ["lorentz/white"])
)


@pytest.mark.parametrize(
    ("y", "old", "new", "options"),
    [
        (Y, OLD, NEW, {"draws": 200}),
        (Y, OLD, NEW | {"twin": NEW["lorentz/white"]}, {"method": "quadrature"}),
        (GAPS, OLD, NEW, {"method": "quadrature"}),
        (GAPS, NEW, OLD, {"method": "quadrature"}),
        (Y, OLD_SHAPES, NEW_SHAPES, {"method": "auto"}),
        (Y, OLD_SHAPES, NEW_SHAPES, {"method": "laplace"}),
        (Y, OLD, NEW_SHAPES, {"method": "rjmcmc", "draws": 200}),
        (Y, OLD, NEW, {"method": "bic", "psf": {"sinc": SINC, "bell": dz.psf.gaussian(1)}}),
        (Y.reshape(2, 12, 24), OLD, NEW, {"method": "auto", "replicate_axis": 0}),
    ],
)
def test_it_equals_one_call(y, old, new, options):
    options = {"psf": SINC, "seed": 3} | options
    first, whole = (quietly(dz.compare, y, models=models, **options) for models in (old, old | new))
    before = first.table.copy()
    for added in quietly(first.add, new), quietly(first.add, new):
        pd.testing.assert_frame_equal(added.table, whole.table, check_exact=True)
        assert (added.settings, added.findings) == (whole.settings, whole.findings)
    pd.testing.assert_frame_equal(first.table, before)


def test_the_others_are_not_run_again(monkeypatch):
    ran, method = [], METHODS["quadrature"]

    def counted(fit, *more):
        ran.append(fit.candidate.name)
        return method.each(fit, *more)

    monkeypatch.setitem(METHODS, "quadrature", method._replace(each=counted))
    result = quietly(dz.compare, Y, SINC, models=OLD, method="quadrature")
    quietly(quietly(result.add, NEW).add, {"last": PAPER["white/white"]})
    assert ran == [*OLD, *NEW, "last"]


def test_weights_and_names_are_asked_for(tmp_path):
    first = quietly(dz.compare, Y, SINC, models=OLD, method="auto", model_prior=dict.fromkeys(OLD, 1))
    with pytest.raises(ValueError, match=r"no weight to .*lorentz"):
        first.add(NEW)
    added = quietly(first.add, NEW, model_prior=dict.fromkeys(NEW, 2))
    assert np.exp(added.log_prior).tolist() == pytest.approx([0.25, 0.25, 0.5])
    with pytest.raises(ValueError, match="named 'gauss/white' already"):
        first.add(OLD)
    added.save(tmp_path / "run.nc")
    for copy in dz.load(tmp_path / "run.nc"), pickle.loads(pickle.dumps(added)):
        with pytest.raises(ValueError, match="call compare with all the models"):
            copy.add({"last": PAPER["white/white"]})
