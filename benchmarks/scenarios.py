"""The six standard deblurring scenarios on Cameraman and House: python benchmarks/scenarios.py FOLDER

FOLDER holds cameraman.png and house.png. The blur is periodic, and the score is the gain in PSNR.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scenes import psnr, start
from scipy import ndimage

import deconvzoo as dz

#: Zhang, Zhao and Gao, IEEE Transactions on Image Processing, 2014: tuned by hand for each scenario.
GSR = {"cameraman": (8.39, 6.39, 10.08, 3.33, 3.94, 4.76), "house": (10.02, 8.56, 13.44, 6.00, 5.95, 7.18)}


def scenarios() -> list[tuple[np.ndarray, float | None]]:
    """Kernels and noise variances; None stands for noise 40 dB below the blurred picture."""
    radial, binomial = 1 / (1 + np.sum((np.indices((15, 15)) - 7) ** 2, axis=0)), [1, 4, 6, 4, 1]
    kernels = [radial, radial, np.ones((9, 9)), np.outer(binomial, binomial)]
    kernels += [dz.psf.gaussian(sigma).kernel() for sigma in (1.6, 0.4)]
    return list(zip([kernel / kernel.sum() for kernel in kernels], (2, 8, None, 49, 4, 64), strict=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=2026)
    arguments = parser.parse_args()
    start()
    rng, rows = np.random.default_rng(arguments.seed), []
    for name, published in GSR.items():
        truth = dz.read(arguments.folder / f"{name}.png").astype(float)
        for number, (kernel, variance) in enumerate(scenarios()):
            blurred = ndimage.convolve(truth, kernel, mode="wrap")
            y = rng.normal(blurred, np.sqrt(variance or blurred.var() / 1e4))
            restored = dz.deconvolve(y, kernel, boundary="periodic")
            images = {"stationary": restored.posteriors[0].mean(), "deconvzoo": restored.mean}
            rows.append(
                {
                    "picture": name,
                    "scenario": number + 1,
                    "chosen": restored.choice.index[0],
                    "GSR": published[number],
                }
                | {method: psnr(image, truth) - psnr(y, truth) for method, image in images.items()}
            )
    table = pd.DataFrame(rows).set_index(["picture", "scenario", "chosen"])
    print(
        table.round(2),
        table.groupby("picture").mean().round(2),
        table.mean().round(2).to_string(),
        sep="\n\n",
    )
