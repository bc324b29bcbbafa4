"""Inputs on which a linear filter does harm: python benchmarks/awkward.py

Prints the root mean square error of the input and of two results, away from any bright points.
"""

from collections.abc import Iterator

import mix
import numpy as np
import pandas as pd
from scenes import picture, start
from scipy import ndimage

import deconvzoo as dz


def awkward(rng: np.random.Generator) -> Iterator[tuple[str, mix.Case, np.ndarray]]:
    """Each case's name, its truth, data and kernel, and the pixels that are scored."""
    case = mix.counted(mix.stars(160, rng), dz.psf.gaussian(1.6).kernel(), 160, rng)
    yield (
        "the sky between stars",
        case,
        ~ndimage.binary_dilation(case[0] > ndimage.median_filter(case[0], 3) + 100, iterations=6),
    )
    case = mix.counted(mix.lines(rng), dz.psf.gaussian(4).kernel(1), 1024, rng)
    yield "the baseline between lines", case, ~ndimage.binary_dilation(case[0] > 300, iterations=12)

    truth = (
        255 * picture(str(rng.choice(["camera", "astronaut", "coffee", "chelsea", "coins"])))[60:220, 140:300]
    )
    kernel, everywhere = dz.psf.gaussian(rng.uniform(1, 1.6)).kernel(), np.ones(truth.shape, bool)
    blurred, mosaic = ndimage.convolve(truth, kernel), np.zeros(truth.shape)
    mosaic[::2, ::2] = rng.normal(blurred, 3)[::2, ::2]
    interpolated = ndimage.convolve(mosaic, np.outer([1, 2, 1], [1, 2, 1]) / 4, mode="mirror")
    yield "a demosaiced photograph", (truth, interpolated, kernel), everywhere
    noise = ndimage.convolve(rng.standard_normal(truth.shape), kernel)
    yield "noise smoothed like the scene", (truth, blurred + 4 * noise / noise.std(), kernel), everywhere


if __name__ == "__main__":
    start()
    rows = []
    for seed in range(3):
        for name, (truth, y, kernel), scored in awkward(np.random.default_rng([2026, seed])):
            restored = dz.deconvolve(y, kernel)
            linear = dz.deconvolve(y, kernel, models=dz.adaptive_zoo()).mean
            images = {"input": y, "stationary models alone": linear, "deconvzoo": restored.mean}
            errors = {
                method: np.sqrt(np.mean((image - truth)[scored] ** 2)) for method, image in images.items()
            }
            rows.append(
                {"case": name}
                | errors
                | {"chosen": restored.choice.index[0], "warned": bool(restored.warnings)}
            )
    print(pd.DataFrame(rows).sort_values("case", kind="stable").round(1).to_string(index=False))
