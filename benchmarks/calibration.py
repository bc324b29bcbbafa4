"""Coverage of 95 % intervals, and the predictive check's alarms: python benchmarks/calibration.py"""

import numpy as np
import pandas as pd
from scenes import PICTURES, observe, start

import deconvzoo as dz

SIZE = 96


def coverage(
    y: np.ndarray, truth: np.ndarray, blur: dz.psf.Blur, rng: np.random.Generator
) -> dict[str, float]:
    """With default arguments, a tenth of the pixels missing at random, and a block of 14 x 14."""
    mask, (top, left) = rng.random(y.shape) < 0.1, rng.integers(10, SIZE - 24, 2)
    mask[top : top + 14, left : left + 14] = True
    restored = dz.deconvolve(y, blur, mask=mask)
    hit = np.abs(restored.mean - truth) < 1.96 * restored.std
    edge = np.pad(np.zeros(np.subtract(y.shape, 6), bool), 3, constant_values=True)
    regions = {
        "interior": ~edge & ~mask,
        "edges": edge,
        "masked": mask,
        "block": np.s_[top : top + 14, left : left + 14],
    }
    return {name: hit[region].mean() for name, region in regions.items()} | {
        "warned": bool(restored.warnings)
    }


def intervals(rng: np.random.Generator) -> None:
    blurs = [dz.psf.gaussian(1.5), dz.psf.disk(2.5), dz.psf.motion(9, 30)]
    scenes = {"matern": dz.psd.matern(2.6, 0.02, anisotropic=False), "lorentz": dz.psd.lorentz(0.03)}
    models = list(dz.zoo(scenes, {"white": dz.psd.white(), "lorentz": dz.psd.lorentz(0.2)}).values())
    simulated, real = [], []
    for k in range(12):
        field = dz.simulate(
            models[k % 4], (3 * SIZE,) * 2, blurs[k % 3], gamma_x=[100, 1][k % 4 // 2], gamma_e=300, seed=k
        )
        simulated.append(coverage(field.observed[:SIZE, :SIZE], field.image[:SIZE, :SIZE], blurs[k % 3], rng))
    for k, name in enumerate(PICTURES):
        truth, y, _ = observe(name, blurs[k % 3].kernel(), "white", 30, SIZE, rng)
        real.append(coverage(y, truth, blurs[k % 3], rng))
    for rows, names in (simulated, None), (real, list(PICTURES)):
        table = 100 * pd.DataFrame(rows, names).astype(float)
        print(pd.concat([table, table.agg(["mean", "min"])]).round(1), end="\n\n")


def false_alarms() -> None:
    blur, models = dz.psf.sinc(1), dz.paper_zoo()
    stripe = np.cos(2 * np.pi * 0.21 * np.arange(128))
    for boundary, size in ("periodic", 128), ("open", 256):
        failed = []
        for seed, name in enumerate(list(models) * 25):
            y = dz.simulate(models[name], (size, size), blur, seed=seed).observed[:128, :128]
            fits = [
                dz.compare(data, blur, models={name: models[name]}, method="quadrature", boundary=boundary)
                for data in (y, y + 0.3 * y.std() * stripe)
            ]
            failed.append([not fit.check().passed for fit in fits])
        clean, striped = np.mean(failed, axis=0)
        print(
            f"The check warns, {boundary}: on {clean:.1%} of 400 true models, and {striped:.1%} with a stripe"
        )


if __name__ == "__main__":
    start()
    intervals(np.random.default_rng(0))
    false_alarms()
