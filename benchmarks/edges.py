"""The tapered likelihood of open edges against the exact one: python benchmarks/edges.py

For the paper's 16 models on crops, it prints how far each model's distance from the best is off.
"""

import argparse
import itertools

import numpy as np
import pandas as pd
from scenes import start, timed
from scipy import ndimage
from skimage import color, data, img_as_float

import deconvzoo as dz

TRUTHS = ("lorentz/white", "gauss/laplace", "laplace/lorentz", "white/gauss")
PICTURES = ("chelsea", "coffee", "moon", "brick")
#: The blur's width, and the signal-to-noise ratio in dB.
SETTINGS = ((0.7, 15), (1.5, 35))


def crops(size, rng):
    """The kind of each, its data and its blur."""
    for name, (width, decibels) in itertools.product(TRUTHS + PICTURES, SETTINGS):
        blur = dz.psf.gaussian(width)
        if name in TRUTHS:
            made = {"gamma_x": 1, "gamma_e": 10 ** (decibels / 10), "seed": int(rng.integers(1000))}
            yield (
                "made",
                dz.simulate(dz.paper_zoo()[name], (160, 160), blur, **made).observed[:size, :size],
                blur,
            )
        else:
            scene = img_as_float(getattr(data, name)())
            scene = ndimage.convolve(color.rgb2gray(scene) if scene.ndim == 3 else scene, blur.kernel())
            crop = scene[120 : 120 + size, 200 : 200 + size]
            yield "photograph", rng.normal(crop, crop.std() * 10 ** (-decibels / 20)), blur


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=40)
    size = parser.parse_args().size
    start()
    rows, images = [], []
    for kind, y, blur in crops(size, np.random.default_rng(size)):
        tapered = dz.compare(y, blur, method="quadrature")
        exact, seconds = timed(dz.compare, y, blur, method="exact")
        off = exact.table["log_evidence"] - tapered.table["log_evidence"]
        for name in list(tapered)[1:]:
            behind, missed = (
                tapered[tapered.best].log_evidence - tapered[name].log_evidence,
                off[tapered.best] - off[name],
            )
            rows.append((kind, behind < 10, abs(missed), abs(missed) / tapered[name].error))
        changed = exact.best != tapered.best
        kept = tapered[tapered.best].live[1].efficiency
        images.append(
            (kept, off[tapered.best], changed, changed and "tie" not in tapered[exact.best].flags, seconds)
        )
    table = pd.DataFrame(rows, columns=["kind", "within 10 nats", "nats", "errors"])
    summary = table.groupby(["kind", "within 10 nats"]).agg(["count", "median", "max"])
    print(summary.round(2).to_string())
    print(f"{np.mean(table['errors'] < 3):.0%} are within three stated errors")
    table = pd.DataFrame(images, columns=["kept", "offset", "other winner", "without a tie", "seconds"])
    print(table.agg(["min", "median", "max", "sum"]).astype(float).round(2).to_string())
