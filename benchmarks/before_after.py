"""The README's picture: python benchmarks/before_after.py docs/figures/before-after.png"""

import sys

import numpy as np
from matplotlib.figure import Figure
from scenes import picture, psnr
from scipy import ndimage

import deconvzoo as dz

if __name__ == "__main__":
    scene, crop, kernel = picture("astronaut"), np.s_[20:276, 100:356], dz.psf.motion(13, 30).kernel()
    y = ndimage.convolve(scene, kernel)[crop] + np.random.default_rng(0).normal(0, 0.004, (256, 256))
    panels = {"Blurred and noisy": y, "deconvolve(y, psf).mean": dz.deconvolve(y, kernel).mean}
    figure = Figure((7, 3.8), layout="constrained")
    for ax, (title, image) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        ax.imshow(image, cmap="gray", vmin=0, vmax=1)
        ax.set_title(f"{title}: {psnr(image, scene[crop]):.1f} dB", fontsize=11)
        ax.set_axis_off()
    figure.savefig(sys.argv[1], dpi=100, metadata={"Software": None})
