"""``deconvzoo demo``."""

import argparse
from pathlib import Path
from typing import TextIO

import numpy as np
from scipy import signal

from ..batch.documents import write_figure
from ..deconvolution import deconvolve
from ..imaging import files, psf
from ..plots import offscreen
from .scene import draw_scene
from .tables import choice, ranking
from .terminal import show, tell

_SIZE, _RADIUS, _NOISE = 192, 3, 0.01


def _psnr(image: np.ndarray, truth: np.ndarray) -> float:
    return float(-10 * np.log10(np.mean((image - truth) ** 2)))


def run(arguments: argparse.Namespace, out: TextIO) -> int:
    """Blur a scene, restore it, print the ranking and the scores to `out` and write a figure."""
    # The default name is the demo's own, so that it can be run again.
    replace = arguments.force or arguments.output is None
    target = files.check_writable(Path(arguments.output or "deconvzoo-demo.png"), force=replace)
    if target.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise files.TargetError(target, "the figure's name must end in .png, .pdf or .svg")
    show(f"Restoring a scene blurred by a disk of radius {_RADIUS}, with white noise of {_NOISE:g}\n", out)

    blur = psf.disk(_RADIUS)
    padding = len(blur.kernel()) // 2
    scene = draw_scene(_SIZE + 2 * padding)
    truth, blurred = scene[padding:-padding, padding:-padding], signal.convolve(scene, blur.kernel(), "valid")
    observed = blurred + _NOISE * np.random.default_rng(0).standard_normal(blurred.shape)
    restored = deconvolve(observed, blur)

    show(ranking(restored.comparison, 8), out)
    show(f"\n{choice(restored)}", out)
    show(f"\nNoise standard deviation: {restored.noise_std:.2g}", out)
    show(f"PSNR: {_psnr(observed, truth):.1f} dB blurred, {_psnr(restored.mean, truth):.1f} dB restored", out)
    with offscreen():
        write_figure(target, restored.plot())
    tell("wrote", str(target))
    return 0
