"""Evidences under NUTS against exact ones, and their stated errors against the scatter over seeds.

python benchmarks/under_nuts.py [SEEDS [CASE ...]]
"""

import sys
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy import special, stats

import deconvzoo as dz

BLUR, SHARP, SHAPE = dz.psf.gaussian(1.0), dz.psf.identity(), (32, 32)
AS_WRITTEN = {"boundary": "periodic", "standardize": False}
DRAWS, CHAINS = 500, 2


def gaussian(rng):
    model = dz.paper_zoo()["lorentz/white"]
    y = dz.simulate(model, SHAPE, BLUR, gamma_x=6, gamma_e=200, seed=1).observed
    exact = dz.compare(y, BLUR, models={"m": model}, method="quadrature", **AS_WRITTEN)["m"].log_evidence
    return dz.under_nuts(model), y, BLUR, exact


def counted(psd):
    def model(frame, y=None):
        gamma_x = numpyro.sample("gamma_x", dist.Gamma(1.0, 1.0))
        scene = 10 * jnp.exp(frame.pixels(numpyro.sample("x", dz.StationaryGaussian(frame, psd, gamma_x))))
        numpyro.sample("y", dist.Poisson(frame.pixels(frame.blur(frame.fourier(scene)))), obs=y)

    return model


def poisson(rng):
    """With no blur and a white spectrum, the pixels are independent given the precision."""
    y = rng.poisson(10 * np.exp(0.7 * rng.standard_normal(SHAPE)))
    values, counts = np.unique(y, return_counts=True)
    x, gammas = np.linspace(-6, 6, 1201), np.linspace(1, 4, 301)
    each = stats.poisson.pmf(values[:, None], 10 * np.exp(x)) @ stats.norm.pdf(x[:, None], 0, gammas**-0.5)
    return counted(dz.psd.white()), y, SHARP, special.logsumexp(counts @ np.log(0.01 * each) - gammas, b=0.01)


def blurred_poisson(rng):
    frame = dz.Frame(SHAPE, BLUR)
    x = frame.pixels(np.exp(frame.log_psd(dz.psd.lorentz()) / 2) * rng.standard_normal(SHAPE))
    scene = 10 * np.exp(0.7 * x / x.std())
    return (
        counted(dz.psd.lorentz()),
        rng.poisson(frame.pixels(frame.blur(frame.fourier(scene)))),
        BLUR,
        np.nan,
    )


def student(rng):
    """Student pixels of unknown scale in Gaussian noise, which are independent too."""

    def model(frame, y=None):
        scale = numpyro.sample("scale", dist.Exponential(1.0))
        x = numpyro.sample("x", dist.StudentT(3.0, 0.0, scale).expand(frame.shape))
        numpyro.sample("y", dist.Normal(x, 1.0), obs=y)

    y = rng.standard_t(3, (16, 16)) + rng.standard_normal((16, 16))
    x, scales = np.linspace(-40, 40, 4001), np.linspace(0.1, 3, 291)
    each = stats.norm.pdf(y.reshape(-1, 1), x) @ stats.t.pdf(x[:, None], 3, 0, scales)
    return model, y, SHARP, special.logsumexp(np.log(0.02 * each).sum(axis=0) - scales, b=0.01)


CASES = {case.__name__: case for case in (gaussian, poisson, blurred_poisson, student)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", dz.DeconvzooWarning)
    for name in sys.argv[2:] or CASES:
        (model, y, blur, exact), began, rows = CASES[name](np.random.default_rng(0)), time.process_time(), []
        for seed in range(int(sys.argv[1]) if sys.argv[1:] else 10):
            row = dz.compare(y, blur, models={"m": model}, draws=DRAWS, chains=CHAINS, seed=seed)["m"]
            print(f"  {row.log_evidence:.2f} ± {row.error:.2f}  {', '.join(row.flags)}", flush=True)
            rows.append((row.log_evidence, row.error))
            jax.clear_caches()
        (found, errors), seconds = np.transpose(rows), (time.process_time() - began) / len(rows)
        off = found - (found.mean() if np.isnan(exact) else exact)
        print(
            f"{name}: exact {exact:.2f}, mean {found.mean():.2f}, scatter {found.std(ddof=1):.3f}, stated"
            f" {np.sqrt(np.mean(errors**2)):.3f}, worst {np.abs(off).max():.2f} nat and"
            f" {np.abs(off / errors).max():.1f} errors, {seconds:.0f} s each",
            flush=True,
        )
