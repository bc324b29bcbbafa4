"""The choice of noise, on 8 pictures x 3 blurs x 2 noises x 3 levels: python benchmarks/pictures.py"""

import argparse
import itertools
from typing import Any

import numpy as np
import pandas as pd
from peers import padded_unsupervised_wiener
from scenes import COLOURS, PICTURES, observe, psnr, start

import deconvzoo as dz
from deconvzoo.inference import ImagePosterior
from deconvzoo.inference.image.averaging import Component
from deconvzoo.inference.image.hypothesis import Hypothesis


def best_in_zoo(restored: dz.Restoration, truth: np.ndarray) -> float:
    """The best PSNR that any one model reaches, each at its most probable parameters."""
    scores = []
    for row in restored.comparison.values():
        fit = row.fitted("this")[0]
        alone = Component(1.0, Hypothesis.at(fit.candidate, *fit.current_best).wiener())
        scores.append(psnr(ImagePosterior(restored.posteriors[0].observation, [alone]).mean(), truth))
    return max(scores)


def run(seed: int, size: int) -> pd.DataFrame:
    rng, rows = np.random.default_rng(seed), list[dict[str, Any]]()
    for name, blur, white, snr in itertools.product(
        PICTURES, ("gaussian", "disk", "motion"), (True, False), (20, 30, 40)
    ):
        ranges = {"gaussian": [(1, 2.5)], "disk": [(2, 5)], "motion": [(7, 15), (0, 180)]}[blur]
        kernel = getattr(dz.psf, blur)(*(rng.uniform(*limits) for limits in ranges)).kernel()
        kind = "white" if white else str(rng.choice(COLOURS))
        truth, y, sigma = observe(name, kernel, kind, snr, size, rng)
        restored = dz.deconvolve(y, kernel, image_prior="stationary")
        rows.append(
            {"picture": name, "blur": blur, "noise": kind, "snr": snr, "model": restored.noise.model}
            | {"input": psnr(y, truth), "peer": psnr(padded_unsupervised_wiener(y, kernel), truth)}
            | {"deconvzoo": psnr(restored.mean, truth), "best in zoo": best_in_zoo(restored, truth)}
            | {"noise ratio": restored.noise_std / sigma, "warned": bool(restored.warnings)}
            | {"estimated gain": restored.estimated_gain}
        )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--size", type=int, default=192)
    arguments = parser.parse_args()
    start()
    table = run(arguments.seed, arguments.size)
    columns, white = ["input", "peer", "deconvzoo", "best in zoo"], table["noise"] == "white"
    print(table.round(2).to_string(), "\n\nThe peer is scikit-image's unsupervised_wiener, padded.")
    print(table.groupby(white.map({True: "white", False: "coloured"}))[columns].mean().round(2))
    print(table[columns].mean().round(2).to_string())
    print(f"Least gain over the input: {(table['deconvzoo'] - table['input']).min():.2f} dB")
    print(f"noise_std within 10 %, white noise: {np.mean(abs(table['noise ratio'][white] - 1) < 0.1):.1%}")
    off = (table["estimated gain"] - table["deconvzoo"] + table["input"]).quantile([0.05, 0.5, 0.95])
    print(f"Estimated less true gain, at 5, 50 and 95 %: {off.round(2).tolist()} dB")
    print(f"Warned: {table['warned'].sum()} of {len(table)}")
