"""Four kinds of the corpus, from the best to the worst: python benchmarks/before_after.py OUT.png

Each is the fourth of its kind's six cases in the reported half, so none was picked by its result.
"""

import sys
from pathlib import Path

import numpy as np
from cases import HALVES, made
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from peers import best_peer
from scenes import start

import deconvzoo as dz

KINDS = ("stars on light", "compact galaxies", "filaments", "beads")

if __name__ == "__main__":
    start()
    figure = Figure((8.4, 9), layout="constrained")
    for axes, kind in zip(figure.subplots(len(KINDS), 4), KINDS, strict=True):
        case = made(kind, HALVES.index("reported"), 3, 6, Path())
        y, kernel, error = case.observed, case.kernel, case.error
        panels = {
            "Truth": case.truth,
            "Input": y,
            "Tuned peer": best_peer(y, kernel, error),
            "deconvzoo": dz.deconvolve(y, kernel).mean,
        }
        norm = PowerNorm(0.5, case.truth.min(), max(np.quantile(case.truth, 0.997), y.max()), clip=True)
        for k, (ax, (title, image)) in enumerate(zip(axes, panels.items(), strict=True)):
            ax.imshow(image, cmap="magma", norm=norm)
            gain = f": {error(y) - error(image):+.1f} dB" if k > 1 else ""
            ax.set(title=title + gain, xticks=[], yticks=[])
        axes[0].set_ylabel(kind.capitalize(), fontsize="large")
        print(kind, case.name)
    figure.savefig(sys.argv[1], dpi=90, metadata={"Software": None})
