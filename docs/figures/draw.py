"""The figures of the README and the guides: python docs/figures/draw.py"""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure

import deconvzoo as dz
from deconvzoo.cli import main
from deconvzoo.imaging import files

HERE = Path(__file__).absolute().parent


def restored(name: str, flags: str) -> tuple[files.Picture, files.Picture]:
    """A sample, and what the guide's command makes of it."""
    assert main(["restore", name, *flags.split(), "-o", f"restored-{name}"]) == 0
    return files.read_picture(name, columns="auto"), files.read_picture(f"restored-{name}", columns="auto")


def readme() -> Figure:
    """What the README's example shows."""
    code = (HERE.parents[1] / "README.md").read_text(encoding="utf-8").split("```python\n")[1]
    names: dict[str, dz.Restoration] = {}
    exec(code.split("restored.plot()")[0], names)
    return names["restored"].plot()


def start() -> Figure:
    return dz.deconvolve(dz.read("photo.png"), dz.psf.disk(3)).plot()


def microscopy() -> Figure:
    figure = Figure((7, 6.6), layout="constrained")
    pictures = restored("cells.ome.tif", "--psf widefield")
    axes = figure.subplots(2, 2, height_ratios=[96, 3 * 28])
    for (top, side), title, picture in zip(axes.T, ("Input", "Restored"), pictures, strict=True):
        top.imshow(picture.data[14], cmap="magma")
        top.set(title=title, ylabel="y", xticks=[], yticks=[])
        side.imshow(picture.data[:, 36], cmap="magma", aspect=3)
        side.set(xlabel="x", ylabel="z", xticks=[], yticks=[])
    return figure


def astronomy() -> Figure:
    figure = Figure((7, 3.8), layout="constrained")
    before, after = restored("stars.fits", "--psf stars.fits --psf-points --background 100")
    panels = {"Input, less the sky": before.data - 100, "Restored": after.data}
    for ax, (title, image) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        ax.imshow(image, cmap="gray", norm=AsinhNorm(30, -20, 1500), origin="lower")
        ax.set(title=title, xticks=[], yticks=[])
    return figure


def spectroscopy() -> Figure:
    figure = Figure((9, 3.4), layout="constrained")
    pairs = [
        restored("spectrum.csv", "--psf gaussian:3"),
        restored("decay.csv", "--psf response.csv --image-prior patches"),
    ]
    for ax, pair, unit in zip(figure.subplots(1, 2), pairs, ("wavelength (nm)", "time (ns)"), strict=True):
        for label, picture in zip(("input", "restored"), pair, strict=True):
            ax.semilogy(picture.table.x, np.maximum(picture.data, 1), label=label, linewidth=1)
        ax.set(xlabel=unit, ylabel="counts")
        ax.legend()
    return figure


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), dz.plots.offscreen():
        main(["samples"])
        for draw in (readme, start, microscopy, astronomy, spectroscopy):
            draw().savefig(HERE / f"{draw.__name__}.png", dpi=85, metadata={"Software": None})
