"""Photographs under camera shake and defocus: python benchmarks/photographs.py PICTURES KERNELS

PICTURES holds sharp PNG files, of which cameraman and house are left to scenarios.py. KERNELS holds Levin's
kernel{k}.npy. The noise is 1 % of the range. Prints the gain over the stationary result, and the coverage.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scenes import coverage, psnr, start
from scipy import signal

import deconvzoo as dz


def row(scene: np.ndarray, kernel: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    colour = scene.ndim == 3
    blurred = signal.convolve(scene, kernel[..., None] if colour else kernel, "valid")
    truth = scene[tuple(slice(k // 2, k // 2 + n) for k, n in zip(kernel.shape, blurred.shape, strict=False))]
    y = rng.normal(blurred, 0.01)
    restored = dz.deconvolve(y, kernel, channel_axis=-1 if colour else None)
    stationary = np.stack([posterior.mean() for posterior in restored.posteriors], axis=-1).reshape(y.shape)
    return {
        "chosen": restored.choice.index[0],
        "input": psnr(y, truth),
        "stationary": psnr(stationary, truth),
        "deconvzoo": psnr(restored.mean, truth),
        **coverage(restored, truth),
        "warned": bool(restored.warnings),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path)
    parser.add_argument("kernels", type=Path)
    parser.add_argument("--seed", type=int, default=2026)
    arguments = parser.parse_args()
    start()
    rng, rows = np.random.default_rng(arguments.seed), {}
    for path in sorted(arguments.pictures.glob("*.png")):
        if path.stem not in ("cameraman", "house"):
            shake, radius = rng.integers(1, 9), rng.uniform(2, 6)
            kernels = {
                f"shake {shake}": np.load(arguments.kernels / f"kernel{shake}.npy"),
                f"disk {radius:.1f}": dz.psf.disk(radius).kernel(),
            }
            rows |= {
                (path.stem, name): row(dz.read(path) / 255, kernel, rng) for name, kernel in kernels.items()
            }
    table = pd.DataFrame.from_dict(rows, orient="index").eval("gain = deconvzoo - stationary")
    print(table.round(2), table.select_dtypes("number").agg(["mean", "min", "max"]).round(2), sep="\n\n")
