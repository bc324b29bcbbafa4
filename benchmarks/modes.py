"""Posteriors with several modes, whose evidence is known by symmetry: python benchmarks/modes.py

In each pair of models one has a prior that holds all the equal modes, and the other a prior that holds one.
Their evidences are equal, so a lost mode shows as a difference of 0.29 nat or more.
"""

import argparse

import numpy as np
import numpyro
import numpyro.distributions as dist
from scenes import start

import deconvzoo as dz


def turned(top):
    """A quarter turn with the lengths swapped gives the same spectrum, and so does a half turn."""

    def psd(nu):
        angle = numpyro.sample("angle", dist.Uniform(0, top))
        along, across = (numpyro.sample(name, dist.LogNormal(1.0, 1.0)) for name in ("along", "across"))
        power = numpyro.sample("smooth", dist.Gamma(4.0, 3.0)) + 1
        u, v = np.cos(angle) * nu[0] + np.sin(angle) * nu[1], np.cos(angle) * nu[1] - np.sin(angle) * nu[0]
        return (1 + (2 * np.pi) ** 2 * ((along * u) ** 2 + (across * v) ** 2)) ** -power

    return psd


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--images", type=int, default=48)
    parser.add_argument("--modes", type=int, default=2)
    parser.add_argument("--methods", nargs="+", default=["chib", "quadrature", "auto"])
    arguments = parser.parse_args()
    start()
    blur, quarter = dz.psf.gaussian(1.0), np.pi / 2
    models = dz.zoo({"all": turned(arguments.modes * quarter), "one": turned(quarter)}, {"w": dz.psd.white()})
    for method in arguments.methods:
        gaps, errors, lost, flagged = [], [], 0, 0
        for seed, angle in enumerate(np.linspace(0.2, 1.4, arguments.images), 100):
            truth = {
                "gamma_x": 0.01,
                "gamma_e": 40,
                "angle": angle,
                "along": 5.0,
                "across": 1.5,
                "smooth": 1.0,
            }
            y = dz.simulate(models["all/w"], (48, 48), blur, seed=seed, **truth).observed
            found = dz.compare(y, blur, models=models, method=method, boundary="periodic", seed=seed)
            every, one = found["all/w"], found["one/w"]
            gaps.append(every.log_evidence - one.log_evidence)
            errors.append(np.hypot(every.error, one.error))
            fit = every.live[0]
            angles = fit.candidate.parameters.values(fit.weighted_points.points)["angle"]
            shares = np.bincount(
                (angles // quarter).astype(int), fit.weighted_points.weights, arguments.modes
            )
            lost += shares[: arguments.modes].min() < 0.3 / arguments.modes
            flagged += "lost mode" in every.flags
        scores = np.divide(gaps, errors)
        print(
            f"{method}: {lost} of {len(gaps)} lost a mode, {flagged} flagged; off by"
            f" {np.sqrt(np.mean(np.square(gaps))):.3f} nat, {np.abs(gaps).max():.3f} at worst; in errors"
            f" {np.sqrt(np.mean(scores**2)):.2f}, {np.abs(scores).max():.2f} at worst",
            flush=True,
        )
