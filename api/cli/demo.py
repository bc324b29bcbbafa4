"""``deconvzoo demo``."""

import argparse
from pathlib import Path
from typing import TextIO

import numpy as np

from ..batch.documents import write_figure
from ..deconvolution import deconvolve
from ..imaging import files, psf
from ..plots import offscreen
from .plain import MORE, in_plain_words
from .scene import draw_scene, recorded
from .tables import choice, ranking
from .terminal import show, tell

_SIZE, _RADIUS, _NOISE = 192, 3, 0.01
#: The models that ``--verbose`` lists.
_ROWS = 8


def _error(image: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean((image - truth) ** 2)))


def run(arguments: argparse.Namespace, out: TextIO) -> int:
    """Blur a scene, restore it, say to `out` how that went, and write a figure."""
    # The default name is the demo's own, so that it can be run again.
    replace = arguments.force or arguments.output is None
    target = files.check_writable(Path(arguments.output or "deconvzoo-demo.png"), force=replace)
    if target.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise files.TargetError(target, "the figure's name must end in .png, .pdf or .svg")
    show(
        f"A drawing of a town is defocused, given noise of {_NOISE:g}, and restored with nothing tuned.", out
    )

    blur = psf.disk(_RADIUS)
    truth, blurred = recorded(draw_scene(_SIZE + len(blur.kernel()) - 1), blur.kernel())
    observed = blurred + _NOISE * np.random.default_rng(0).standard_normal(blurred.shape)
    restored = deconvolve(observed, blur)

    before, after = _error(observed, truth), _error(restored.mean, truth)
    decibels = 20 * np.log10(before / after)
    gain = f"{decibels:.1f} dB: the error fell from {before:.3f} to {after:.3f}, where white is 1"
    show(in_plain_words(restored, gain), out)
    show(
        f"\n{ranking(restored.comparison, _ROWS)}\n\n{choice(restored)}"
        if arguments.verbose
        else f"\n{MORE}",
        out,
    )
    with offscreen():
        write_figure(target, restored.plot())
    tell("wrote", str(target))
    return 0
