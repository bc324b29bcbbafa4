"""Ways to write the parts of one model, each with its prior as nodes and weights for brute force."""

import dense
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import deterministic, handlers, sample
from numpyro.infer.reparam import LocScaleReparam
from scipy import special, stats

import deconvzoo as dz

SHAPE, BLUR = (18, 15), dz.psf.sinc(1)
NU = dense.frequencies(SHAPE)


def power(nu, slope=2.5, knee=0.1):
    return (knee**2 + sum(n**2 for n in nu)) ** (-slope / 2)


Y = dz.simulate(
    dz.zoo({"p": power}, {"w": dz.psd.white()})["p/w"], SHAPE, BLUR, gamma_x=5, gamma_e=2
).observed


def point(value, log_weight=0.0):
    return np.array([value]), np.array([log_weight])


def on_line(density, low, high, count=60):
    nodes = low + (high - low) * (np.arange(count) + 0.5) / count
    return nodes, np.log(density(nodes) * (high - low) / count)


def on_logs(density, low=-3.0, high=9.0):
    logs, weights = on_line(lambda log: density(np.exp(log)) * np.exp(log) + 1e-300, low, high, 120)
    return np.exp(logs), weights


def mixed(child, parent):
    """The density of a child, with its parent integrated out."""
    parents = parent.ppf((np.arange(2000) + 0.5) / 2000)[:, None]
    return lambda values: child(parents).pdf(values).mean(axis=0)


def uniform_slope():
    return sample("slope", dist.Uniform(1.0, 4.0))


def hyper_slope():
    return sample("slope", dist.Normal(2.0, sample("tau", dist.LogNormal(-0.5, 0.5))))


def plain(model):
    return model


PAIR = dist.MultivariateNormal(np.ones(2), np.array([[0.2, 0.1], [0.1, 0.1]]))
UNIFORM = on_line(stats.uniform(1, 3).pdf, 1, 4)
HYPER = on_line(mixed(lambda tau: stats.norm(2, tau), stats.lognorm(0.5, scale=np.exp(-0.5))), 0, 6)
#: By name: what the model runs, the handler around it, and the nodes with their log weights.
SLOPES = {
    "number": (lambda: 2.5, plain, point(2.5)),
    "learned": (uniform_slope, plain, UNIFORM),
    "under jit": (jax.jit(uniform_slope), plain, UNIFORM),
    "substituted": (uniform_slope, lambda m: handlers.substitute(m, {"slope": 1.5}), point(1.5)),
    "conditioned": (uniform_slope, lambda m: handlers.condition(m, {"slope": 1.5}), point(1.5, -np.log(3))),
    "deterministic": (lambda: deterministic("slope", 1 + 3 * sample("u", dist.Uniform())), plain, UNIFORM),
    "hyperprior": (hyper_slope, plain, HYPER),
    "reparametrised": (hyper_slope, lambda m: handlers.reparam(m, {"slope": LocScaleReparam(0)}), HYPER),
    "bounded by another": (
        lambda: sample("slope", dist.Uniform(1.0, sample("top", dist.Uniform(2.0, 5.0)))),
        plain,
        on_line(mixed(lambda top: stats.uniform(1, top - 1), stats.uniform(2, 3)), 1, 5),
    ),
    "measured elsewhere": (
        lambda: (slope := uniform_slope(), sample("other", dist.Normal(slope, 0.2), obs=2.2))[0],
        plain,
        on_line(lambda slope: stats.norm(slope, 0.2).pdf(2.2) / 3, 1, 4),
    ),
    "Dirichlet": (
        lambda: 1 + 3 * sample("w", dist.Dirichlet(np.array([2.0, 1.0, 1.0])))[0],
        plain,
        on_line(stats.beta(2, 2, 1, 3).pdf, 1, 4),
    ),
    "multivariate": (
        lambda: sum(sample("v", PAIR)),
        plain,
        on_line(stats.norm(2, 0.5**0.5).pdf, 0, 6),
    ),
}
KNEES = {"number": (lambda frame: 0.1, 0.1), "from the shape": (lambda frame: 2 / frame.shape[-1], 2 / 15)}


def _gamma(name, y):
    return sample(name, dist.Gamma(2.0, 0.5))


GAMMA = stats.gamma(2, scale=2)
#: The same for a precision. Both functions take its name first.
PRECISIONS = {
    "Gamma": (_gamma, lambda name, m: m, on_logs(GAMMA.pdf)),
    "from the data": (
        lambda name, y: sample(name, dist.Gamma(1.0, jnp.var(y) / 20)),
        lambda name, m: m,
        on_logs(stats.expon(scale=20 / Y.var()).pdf),
    ),
    "LogNormal": (
        lambda name, y: sample(name, dist.LogNormal(0.0, 2.0)),
        lambda name, m: m,
        on_logs(stats.lognorm(2).pdf),
    ),
    "Uniform": (
        lambda name, y: sample(name, dist.Uniform(0.0, 30.0)),
        lambda name, m: m,
        on_logs(stats.uniform(0, 30).pdf, high=np.log(30)),
    ),
    "number": (lambda name, y: 3.0, lambda name, m: m, point(3.0)),
    "substituted": (_gamma, lambda name, m: handlers.substitute(m, {name: 3.0}), point(3.0)),
    "conditioned": (_gamma, lambda name, m: handlers.condition(m, {name: 3.0}), point(3.0, GAMMA.logpdf(3))),
    "by its deviation": (
        lambda name, y: sample(f"{name}_sigma", dist.LogNormal(-0.5, 0.7)) ** -2,
        lambda name, m: m,
        on_logs(stats.lognorm(1.4, scale=np.e).pdf),
    ),
    "hyperprior": (
        lambda name, y: sample(name, dist.Gamma(2.0, sample(f"{name}_rate", dist.LogNormal(-1.0, 1.0)))),
        lambda name, m: m,
        on_logs(mixed(lambda rate: stats.gamma(2, scale=1 / rate), stats.lognorm(1, scale=1 / np.e))),
    ),
}


def written(slope="number", knee="number", gamma_x="Gamma", gamma_e="Gamma"):
    def model(frame, y=None):
        of_x, of_e = PRECISIONS[gamma_x][0]("gamma_x", y), PRECISIONS[gamma_e][0]("gamma_e", y)
        shape = SLOPES[slope][0](), KNEES[knee][0](frame)
        x = sample("x", dz.StationaryGaussian(frame, lambda nu: power(nu, *shape), of_x))
        sample("y", dz.StationaryGaussian(frame, dz.psd.white(), of_e, frame.blur(x)), obs=frame.fourier(y))

    return PRECISIONS[gamma_e][1]("gamma_e", PRECISIONS[gamma_x][1]("gamma_x", SLOPES[slope][1](model)))


def brute_force(slope="number", knee="number", gamma_x="Gamma", gamma_e="Gamma"):
    (of_x, weights_x), (of_e, weights_e) = PRECISIONS[gamma_x][2], PRECISIONS[gamma_e][2]
    squares, gain = np.abs(np.fft.fft2(Y, norm="ortho")).ravel() ** 2, np.sinc(NU).prod(axis=0) ** 2
    logs = []
    for value, weight in zip(*SLOPES[slope][2], strict=True):
        signal, where = np.unique((gain * power(NU, value, KNEES[knee][1])).round(12), return_inverse=True)
        variance = signal / of_x[:, None, None] + 1 / of_e[:, None]
        terms = np.log(2 * np.pi * variance) @ np.bincount(where.ravel())
        terms += (1 / variance) @ np.bincount(where.ravel(), squares)
        logs.append(weight + special.logsumexp(weights_x[:, None] + weights_e - terms / 2))
    return special.logsumexp(logs)
