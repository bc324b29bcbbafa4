"""PSFs and maps follow the names of their image's axes, in xarray and in files, and masks survive Dask."""

import itertools
from pathlib import Path

import dask.array as da
import h5py
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import tifffile
import xarray as xr
from shortcuts import quietly

import deconvzoo as dz
from deconvzoo.batch.catalogue import catalogue
from deconvzoo.batch.inputs import read_inputs
from deconvzoo.batch.running import make_recipe
from deconvzoo.imaging import files
from deconvzoo.inputs import checked_series, group_blurs

RNG = np.random.default_rng(0)
#: Equal sides, so that no shape gives the order away.
Y = xr.DataArray(RNG.random((2, 2, 6, 6, 6)), dims=list("tczyx"), coords={"c": ["red", "blue"]})
PSF = xr.DataArray(RNG.random((2, 3, 3, 3)), dims=list("czyx"), coords={"c": ["red", "blue"]})
STACK, KERNEL = Y[0, 0], PSF[0] / PSF[0].sum()
OPTICS = dz.psf.widefield(1.2, 0.5, (0.3, 0.12, 0.1), 1.33)
QUICK = {"models": {"a": dz.paper_zoo()["lorentz/white"]}, "method": "laplace", "boundary": "periodic"}


def kernels(y, psf, channel=None, time=None):
    series = checked_series(y, None, None, None, channel, time, None)
    return [blur.kernel() for blurs in group_blurs(series, psf, y) for blur in blurs.values()]


def test_both_calls_match_by_name_and_keep_dasks_mask():
    y, psf, bad = Y[0, 0, 0], KERNEL[0], STACK[1].values > 0.8
    masked = da.ma.masked_array(da.from_array(y.values, chunks=4), bad)
    mask = STACK[2] > 0.9
    plain = {"y": y.values, "psf": psf.values, "mask": mask.values | bad}
    named = {"y": y.copy(data=masked), "psf": psf.T, "mask": mask.T}
    calls = plain, named, plain | {"y": masked, "mask": mask.values}
    expected, *found = (quietly(dz.deconvolve, **one, **QUICK).mean for one in calls)
    np.testing.assert_array_equal(found, [expected] * 2)
    expected, *found = (quietly(dz.compare, **one, **QUICK).table["log_evidence"] for one in calls)
    np.testing.assert_array_equal(found, [expected] * 2)


def test_each_tile_of_data_and_maps_keeps_dasks_mask():
    values, box = (100 * STACK.values).astype(np.uint8), np.s_[1:6, 2:5, 0:6]
    masked = da.ma.masked_greater(da.from_array(values, chunks=4), 80)
    data = checked_series(masked, None, masked, masked, None, None, None).read(0, 0, box)
    np.testing.assert_array_equal(data[:3], [np.where(values > 80, np.nan, values)[box]] * 3)


def test_kernels_follow_the_axes_and_the_channels_labels():
    y, turned = Y.transpose(*"xtyzc"), PSF[::-1].transpose(*"ycxz").rename(x="X")
    expected = [(one / one.sum()).transpose(*"xyz") for one in PSF]
    for psf in turned, list(PSF), [{"a": one} for one in PSF]:
        np.testing.assert_allclose(kernels(y, psf, 4, 1), expected)
    for unnamed in KERNEL.values, xr.DataArray(KERNEL.values):
        np.testing.assert_allclose(kernels(STACK.T, unnamed)[0], KERNEL)
    masked = da.ma.masked_greater(da.from_array(KERNEL.values), 0.05)
    assert kernels(STACK, masked)[0][KERNEL > 0.05].max() == 0


@pytest.mark.parametrize("order", ["yzx", "xyz", "zxy"])
def test_a_microscopes_psf_follows_the_axes(order):
    y, turn = STACK[:5, :, :3].transpose(*order), ["zyx".index(name) for name in order]
    expected = OPTICS.for_data((5, 6, 3))
    np.testing.assert_allclose(kernels(y, OPTICS)[0], expected.kernel().transpose(turn))
    learned = dz.psf.widefield(dist.Uniform(1.1, 1.3), 0.5, (0.3, 0.12, 0.1), 1.33)
    (blurs,) = group_blurs(checked_series(y, *[None] * 6), learned, y)
    blur, grid = blurs[""].at({"blur_na": 1.2}), dz.imaging.Grid((8, 8, 8))
    assert (list(blurs[""].priors), repr(blur)) == (["blur_na"], repr(OPTICS))
    assert blurs[""].extent(3) == blur.kernel().shape
    np.testing.assert_allclose(blur.on(grid), grid.transfer(expected.kernel().transpose(turn)), atol=1e-4)


@pytest.mark.parametrize("dims", ["xzcyt", "xyzc", "txyz", "xy", "t"])
def test_maps_follow_the_axes_and_keep_dasks_mask(dims):
    given = Y.isel({name: 0 for name in Y.dims if name not in dims}, drop=True)
    expected = given.where(given < 0.9).broadcast_like(Y).transpose(*Y.dims)[1, 1, :, 1:5]
    given = given.sortby("c") if "c" in dims else given
    given = given.copy(data=da.ma.masked_greater(da.from_array(given.values, chunks=4), 0.9)).transpose(*dims)
    data = checked_series(Y, given > 0.5, given, given, 1, 0, None).read(1, 1, np.s_[0:6, 1:5, 0:6])
    np.testing.assert_array_equal([data.variance, data.background], [expected] * 2)
    np.testing.assert_array_equal(np.isnan(data.values), expected > 0.5)


@pytest.mark.parametrize(
    ("y", "psf", "more", "cause"),
    [
        (STACK, KERNEL.rename(y="v"), {}, r"PSF has the dimensions \(z, v, x\), but .* \(z, y, x\): rename"),
        (STACK, KERNEL[0], {}, "as channel_axis or time_axis"),
        (Y[0, :, 0], PSF[:, 0, 0], {"channel_axis": 0}, r"dimensions \(c, x\)"),
        (STACK, KERNEL, {"variance": STACK.rename(z="t")}, r"variance has the dimensions \(t, y, x\)"),
        (STACK, KERNEL, {"mask": STACK[:, 1:]}, "mask has 5 samples along y, but the image has 6"),
        (STACK[:, 0], dz.psf.widefield(1.2, 0.5, 0.1), {}, "axes are z, x, but a microscope's PSF"),
    ],
)
def test_names_that_do_not_match_are_refused(y, psf, more, cause):
    with pytest.raises(ValueError, match=cause):
        dz.deconvolve(y, psf, **more)


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda psf, **options: read_inputs(Path("y.h5"), make_recipe("restore", psf, options))


def save(name, array, order):
    with h5py.File(name, "w") as file:
        dataset = file.create_dataset("a", data=array.transpose(*order).values)
        for dim, letter in zip(dataset.dims, order, strict=True):
            dim.label = letter


def kernel_of(inputs, k=0):
    return dz.psf.blur.checked_blur(inputs.psfs()[k], inputs.channels.shape[1:]).kernel()


@pytest.mark.parametrize(
    ("order", "other"), list(itertools.product(["czyx", "yzcx", "xyzc"], ["czyx", "zxcy"]))
)
def test_files_are_matched_by_name(read, order, other):
    for name, array, letters in ("y.h5", Y[0], order), ("psf.h5", PSF, other), ("map.h5", Y[1], other):
        save(name, array, letters)
    save("mask.h5", STACK, other.replace("c", ""))
    space, inputs = order.replace("c", ""), read("psf.h5", variance="map.h5", mask="mask.h5")
    np.testing.assert_allclose(kernel_of(inputs, 1), (PSF[1] / PSF[1].sum()).transpose(*space))
    np.testing.assert_array_equal(inputs.facts["variance"], Y[1].transpose("c", *space))
    np.testing.assert_array_equal(inputs.facts["mask"], STACK.transpose(*space))
    assert any("were transposed" in note for note in inputs.notes) == (space != other.replace("c", ""))


def test_psfs_of_every_kind_for_an_unusual_order(read):
    save("y.h5", STACK, "yxz")
    tifffile.imwrite("plain.tif", KERNEL.values, photometric="minisblack")
    tifffile.imwrite("plane.tif", KERNEL[0].values)
    np.save("bare.npy", KERNEL.transpose(*"yxz"))
    for psf, more in (
        ("plain.tif", {}),
        ("plain.tif", {"psf_origin": (1, 1, 1)}),
        (KERNEL, {}),
        ("bare.npy", {}),
    ):
        np.testing.assert_allclose(kernel_of(read(psf, **more)), KERNEL.transpose(*"yxz"))
    assert "were taken to be the image's, YXZ" in read("bare.npy").notes[0]
    np.testing.assert_allclose(kernel_of(read("plane.tif"))[..., 0], KERNEL[0] / KERNEL[0].sum())
    text = "widefield:na=1.2,wavelength=0.5,pixel=0.1,step=0.3,immersion_index=1.33"
    expected = (
        dz.psf.widefield(1.2, 0.5, (0.3, 0.1, 0.1), 1.33).for_data((6, 6, 6)).kernel().transpose(1, 2, 0)
    )
    for more in {}, {"channel_axis": None}:
        np.testing.assert_allclose(kernel_of(read(text, **more)), expected)


def test_a_plain_stack_is_a_map_as_stored_if_it_fits(read):
    for stack in STACK, STACK[:5]:
        save("y.h5", stack, "xyz")
        tifffile.imwrite("map.tif", stack.values)
        np.testing.assert_array_equal(
            read("none", mask="map.tif").facts["mask"], stack.T if len(stack) == 5 else stack
        )


def test_points_are_named_as_the_file_names_its_axes():
    picture = files.Picture(STACK.values, "YZX", pixel_size={"Z": 0.5}, pixel_unit="µm")
    row = catalogue(pd.DataFrame({"z": [1], "y": [2], "x": [3], "z_error": [4]}), picture).iloc[0]
    assert row.to_dict() == {"y": 1, "z": 2, "x": 3, "y_error": 4, "z_um": 1}
