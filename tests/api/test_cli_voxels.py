"""Voxel sizes that are stated with a microscope's PSF reach the outputs."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from astropy.io import fits
from PIL import Image

from deconvzoo.batch.inputs import read_inputs
from deconvzoo.batch.outputs import Outputs
from deconvzoo.batch.running import make_recipe
from deconvzoo.imaging import files
from deconvzoo.imaging.files.units import micrometres

pytestmark = pytest.mark.usefixtures("few_draws")

STACK = np.arange(210, dtype=np.uint16).reshape(5, 6, 7)
OPTICS = "widefield:na=1.2,wavelength=500nm,immersion_index=1.33"
#: What the calibrated inputs say of themselves.
WRONG = files.Picture(STACK, "ZYX", pixel_size={"X": 90.0, "Y": 90.0, "Z": 700.0}, pixel_unit="nm")
INPUTS = {
    "a.npy": lambda path: np.save(path, STACK),
    "plain.tif": lambda path: tifffile.imwrite(path, STACK, resolution=(72, 72)),
    "a.fits": lambda path: fits.writeto(path, STACK[None], fits.Header({"CDELT1": 9.0})),
    "imagej.tif": lambda path: tifffile.imwrite(
        path,
        STACK,
        imagej=True,
        resolution=(1 / 90, 1 / 90),
        metadata={"axes": "ZYX", "unit": "nm", "zunit": "nm", "spacing": 700},
    ),
    "a.ome.tif": lambda path: files.write(path, STACK, like=WRONG),
    "a.ome.zarr": lambda path: files.write(path, STACK, like=WRONG),
}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, stated, image, std=None, points=None):
    """Write the input itself as its restoration, and return the notes."""
    recipe = make_recipe("restore", f"{OPTICS},{stated}", {})
    inputs, table = read_inputs(Path(name), recipe), pd.DataFrame({"z": [1], "y": [2], "x": [3]})
    result = SimpleNamespace(comparisons=[], outcomes=[], lazy=lambda name: inputs.data, points=table)
    Outputs(Path(image), std and Path(std), points=points and Path(points)).write(result, inputs, recipe, [])
    return inputs.notes


def voxel_of(name):
    picture = files.read_picture(name)
    return [micrometres(picture.pixel_size.get(axis), picture.pixel_unit) for axis in "ZYX"]


@pytest.mark.parametrize("name", INPUTS)
def test_every_format_that_holds_a_size_gets_it(name):
    INPUTS[name](name)
    write(name, "pixel=130nm,step=0.3", "x.tif", "x.ome.tif", "x.csv")
    write(name, "pixel=130nm,step=0.3", "x.ome.zarr", "x.fits")
    for output in ("x.tif", "x.ome.tif", "x.ome.zarr"):
        assert voxel_of(output) == pytest.approx([0.3, 0.13, 0.13]), output
    header = fits.getheader("x.fits")
    assert [(header[f"CDELT{k}"], header[f"CUNIT{k}"]) for k in (3, 2, 1)] == [(0.3, "um")] + [
        (0.13, "um")
    ] * 2
    assert list(pd.read_csv("x.csv").loc[0, ["z_um", "x_um"]]) == pytest.approx([0.3, 0.39])


@pytest.mark.parametrize("name", ["imagej.tif", "a.ome.tif", "a.ome.zarr"])
def test_the_file_gives_the_sides_that_are_not_stated(name):
    INPUTS[name](name)
    write(name, "step=0.3", f"x{name}")
    assert voxel_of(f"x{name}") == pytest.approx([0.3, 0.09, 0.09])


def test_a_stores_place_and_a_place_on_the_sky_are_kept():
    shifted = {"steps": dict.fromkeys("ZYX", (90.0, "nanometer")), "shifts": {"X": 2000.0}}
    files.write("a.zarr", STACK, like=files.Picture(STACK, "ZYX", metadata={"zarr": shifted}))
    write("a.zarr", "pixel=0.1", "x.zarr")
    moves = zarr.open("x.zarr").attrs["multiscales"][0]["datasets"][0]["coordinateTransformations"]
    assert moves[1]["translation"] == pytest.approx([0, 0, 2])
    fits.writeto("a.fits", STACK[0], fits.Header({"PIXELSCL": 0.1, "CDELT1": 9.0}))
    write("a.fits", "pixel=0.1", "x.fits")
    assert fits.getheader("x.fits")["CDELT1"] == 9


def test_colours_keep_their_axis_and_sizes_that_differ_are_left_out():
    Image.fromarray(STACK[:3].T.astype(np.uint8)).save("a.png")
    write("a.png", "pixel=127nm", "x.png", "x.tif")
    with Image.open("x.png") as image:
        assert image.info["dpi"] == pytest.approx((2e5, 2e5))
    assert (files.read_picture("x.tif").axes, voxel_of("x.tif")[1:]) == ("YXS", pytest.approx([0.127] * 2))
    assert "differ in their step along X" in write("a.png", "pixel=0.1/0.1/0.2", "y.tif")[-1]
    assert voxel_of("y.tif") == [None] * 3
