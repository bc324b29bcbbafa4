"""The README's picture: python benchmarks/before_after.py NUCLEI docs/figures/before-after.png

NUCLEI is ``stardist/data/images/img2d.tif`` from the package stardist: an image of the set BBBC038.
"""

import sys

import numpy as np
from counts import blurred, closest_richardson_lucy
from matplotlib.colors import AsinhNorm, Normalize
from matplotlib.figure import Figure
from scenes import picture, psnr

import deconvzoo as dz
from deconvzoo.cli.scene import draw_stars

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    nuclei = (
        dz.read(sys.argv[1]).reshape(256, 2, 256, 2).mean(axis=(1, 3))[96:, :160]
    )  # binned, against noise
    rows = {
        "Camera shake": (
            picture("astronaut")[30:222, 130:322],
            dz.psf.motion(13, 30),
            "gray",
            Normalize(0, 1),
        ),
        "Fluorescence": (nuclei, dz.psf.gaussian(1.5), "magma", Normalize(10, 130)),
        "Stars": (100 + draw_stars(128, 60, rng), dz.psf.moffat(3.5, 4), "gray", AsinhNorm(100, 70, 2000)),
    }
    figure = Figure((8, 8.6), layout="constrained")
    for axes, (name, (scene, blur, colours, norm)) in zip(figure.subplots(3, 3), rows.items(), strict=True):
        kernel = blur.kernel()
        light = blurred(scene, kernel)
        y = rng.normal(light, 0.01).clip(0) if name == "Camera shake" else rng.poisson(light)
        lucy, ours = closest_richardson_lucy(y, kernel, scene), dz.deconvolve(y, kernel)
        print(name, ours, sep="\n")
        panels = {"Input": y, "Richardson-Lucy": lucy, "deconvzoo": ours.mean}
        for ax, (title, image) in zip(axes, panels.items(), strict=True):
            gain = "" if image is y else f": {psnr(image, scene) - psnr(y, scene):+.1f} dB"
            ax.imshow(image, cmap=colours, norm=norm)
            ax.set(title=title + gain, xticks=[], yticks=[])
        axes[0].set_ylabel(name, fontsize="large")
    figure.savefig(sys.argv[2], dpi=100, metadata={"Software": None})
