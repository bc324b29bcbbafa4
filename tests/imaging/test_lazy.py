"""Arrays that stay in their files, held against NumPy and against the same files read whole."""

import gzip
import tracemalloc

import dask.array as da
import h5py
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, basic_indices

import deconvzoo as dz
from deconvzoo.imaging import files, lazy
from deconvzoo.imaging.lazy import LazyArray, as_lazy
from deconvzoo.imaging.memory import byte_count

STACK = np.random.default_rng(0).integers(0, 60000, (2, 5, 40, 50)).astype(np.uint16)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.data(), array_shapes(max_dims=4, max_side=4))
def test_it_slices_like_numpy_after_any_change_of_axes(data, shape):
    array = np.arange(np.prod(shape)).reshape(shape)
    order = data.draw(st.permutations(range(len(shape))))
    turned = array.transpose(order)
    split = data.draw(st.integers(0, len(shape)))
    new = data.draw(st.sampled_from([(-1, *turned.shape[split:]), (*turned.shape[:split], 1, -1), shape]))
    expected, found = turned.reshape(new), as_lazy(array).transpose(order).reshape(new)
    key = data.draw(basic_indices(expected.shape))
    np.testing.assert_array_equal(found[key], expected[key], strict=True)


def as_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("a/b", data=STACK, compression="gzip")


def with_blanks(path):
    hdu = fits.PrimaryHDU(STACK.astype(np.int32))
    hdu.header["BLANK"] = int(STACK[1, 2, 20, 20])
    hdu.writeto(path)


COLOURS = np.moveaxis(STACK[0, :3], 0, -1)
FILES = {
    "c.npy": lambda path: np.save(path, STACK),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(STACK.astype(">f4"))),
    "imagej.tif": lambda path: tifffile.imwrite(path, STACK, imagej=True, metadata={"axes": "TZYX"}),
    "big-endian.tif": lambda path: tifffile.imwrite(path, STACK, byteorder=">"),
    "strips.tif": lambda path: tifffile.imwrite(
        path, STACK, compression="lzw", predictor=True, rowsperstrip=7
    ),
    "tiles.ome.tif": lambda path: tifffile.imwrite(path, STACK, compression="zlib", tile=(16, 32)),
    "rgb.tif": lambda path: tifffile.imwrite(path, COLOURS, photometric="rgb", tile=(16, 16)),
    "planar.tif": lambda path: tifffile.imwrite(
        path, STACK[0, :3], photometric="rgb", planarconfig="separate", compression="zlib"
    ),
    "unsigned.fits": lambda path: fits.writeto(path, STACK[:1]),
    "blanks.fits": with_blanks,
    "plain.zarr": lambda path: zarr.save_array(path, STACK),
    "a.ome.zarr": lambda path: dz.write(path, STACK, like=files.Picture(STACK, "CZYX")),
    "a.h5": as_hdf5,
}


@pytest.mark.parametrize("name", FILES)
def test_a_lazy_read_has_the_values_and_axes_of_a_whole_one(name, tmp_path):
    FILES[name](path := tmp_path / name)
    whole, picture = files.read_picture(path), files.read_picture(path, lazy=True)
    assert isinstance(picture.data, LazyArray)
    assert picture.axes == whole.axes
    np.testing.assert_array_equal(np.asarray(picture.data), whole.data, strict=True)
    key = np.s_[13:35, 15:34, 1] if name == "rgb.tif" else np.s_[..., 1:3, 13:35, 15:34]
    np.testing.assert_array_equal(picture.data[key], whole.data[key])


def test_what_cannot_stay_in_its_file_is_read_whole(tmp_path):
    tifffile.imwrite(tmp_path / "gaps.tif", STACK[0, 0], extratags=[(42113, "s", 0, str(STACK[0, 0, 0, 0]))])
    assert np.isnan(dz.read(tmp_path / "gaps.tif", lazy=True)[0, 0])
    fits.writeto(tmp_path / "a.fits", STACK)
    (tmp_path / "a.fits.gz").write_bytes(gzip.compress((tmp_path / "a.fits").read_bytes()))
    np.testing.assert_array_equal(dz.read(tmp_path / "a.fits.gz", lazy=True), STACK)
    assert isinstance(dz.read(tmp_path / "a.fits", lazy=STACK.nbytes), np.ndarray)


def test_a_file_that_is_damaged_or_changes_is_named(tmp_path):
    FILES["strips.tif"](path := tmp_path / "a.tif")
    before, content = dz.read(path, lazy=True), bytearray(path.read_bytes())
    with tifffile.TiffFile(path) as file:
        start = file.pages[3].dataoffsets[0]
    content[start : start + 400] = b"\xff" * 400
    path.write_bytes(content + b"\0")
    with pytest.raises(files.FileError, match=r"a\.tif: changed while it was being read"):
        before[0, 0]
    with pytest.raises(files.DamagedFileError, match=r"a\.tif: truncated or damaged"):
        dz.read(path, lazy=True)[0, 3]
    np.save(tmp_path / "a.npy", STACK)
    (tmp_path / "a.npy").write_bytes((tmp_path / "a.npy").read_bytes()[:-9])
    with pytest.raises(files.DamagedFileError, match="ends inside the image"):
        dz.read(tmp_path / "a.npy", lazy=True)


@pytest.mark.parametrize("name", ["a.npy", "a.tif", "a.ome.tif", "a.fits", "a.fits.gz", "a.ome.zarr"])
def test_writing_never_holds_the_whole_array(name, tmp_path, monkeypatch):
    monkeypatch.setattr(lazy, "_PIECE", 20000)
    values = np.broadcast_to(STACK.reshape(100, 200) / 7, (50, 100, 200))
    dz.write(tmp_path / f"first{name}", values[:2])  # loads the libraries
    tracemalloc.start()
    dz.write(tmp_path / name, as_lazy(values))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 4
    np.testing.assert_array_equal(dz.read(tmp_path / name), values)


def test_what_dask_masks_is_written_as_nan(tmp_path):
    dz.write(tmp_path / "a.npy", da.ma.masked_greater(da.from_array(STACK[0], chunks=30), 50000))
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), np.where(STACK[0] > 50000, np.nan, STACK[0]))


def test_sizes_of_memory():
    sizes = ["4GB", "1.5 gb", "512MiB", "2G", "10b", 3e9, "inf"]
    assert list(map(byte_count, sizes)) == [4e9, 1.5e9, 2**29, 2e9, 10, 3e9, np.inf]
    for bad in ("4", "0GB", "-1GB", "4 apples", "", 0, np.nan):
        with pytest.raises(ValueError, match="memory must be"):
            byte_count(bad)
