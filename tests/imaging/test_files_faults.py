"""A file is called damaged only if it is."""

import errno
import json
import struct
import sys
from pathlib import Path

import h5py
import imagecodecs
import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits

from deconvzoo.imaging import files
from deconvzoo.imaging.files.faults import diagnose

PLANE = np.arange(32 * 32, dtype="u2").reshape(32, 32)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def swap(name, old, new):
    content = Path(name).read_bytes()
    assert old in content
    Path(name).write_bytes(content.replace(old, new))


def tiff(name, tag, value):
    tifffile.imwrite(name, PLANE, metadata=None)
    with tifffile.TiffFile(name, mode="r+") as file:
        file.pages[0].tags[tag].overwrite(value)


def mrc(name, mode, flags=0):
    with mrcfile.new(name, PLANE) as file:
        file.header.mode = mode
    with open(name, "r+b") as file:
        file.seek(152)
        file.write(b"IMOD" + struct.pack("<i", flags))


def czi(name):
    content = bytearray((Path(__file__).parents[1] / "data" / "zstd-grey.czi").read_bytes())
    for at in (k for k in range(len(content)) if content[k : k + 6] == b"DV\1\0\0\0"):
        content[at + 18] = 99  # the compression of a block
    Path(name).write_bytes(content)


def codec(name):
    zarr.create_array(name, data=PLANE, zarr_format=2)
    about = Path(name, ".zarray")
    about.write_text(json.dumps(json.loads(about.read_text()) | {"compressor": {"id": "new"}}))


def future_zarr(name):
    scales = {"coordinateSystems": [], "datasets": [{"path": "0"}]}
    zarr.create_group(name, attributes={"ome": {"version": "0.6", "multiscales": [scales]}})["0"] = PLANE


def holding(content):
    return lambda name: Path(name).write_bytes(content)


SOUND = {
    "codec.tif": (lambda name: tiff(name, "Compression", 32909), "PIXARLOG"),
    "unbuilt.tif": (lambda name: tiff(name, "Compression", 48124), "(?i)jetraw"),
    "type.tif": (lambda name: tiff(name, "BitsPerSample", 128), "128-bit"),
    "rgb.mrc": (lambda name: mrc(name, 16), "RGB"),
    "packed.mrc": (lambda name: mrc(name, 0, flags=16), "4-bit"),
    "a.czi": (czi, "99"),
    "codec.zarr": (codec, "new"),
    "future.zarr": (future_zarr, "OME-Zarr 0.6"),
    "zipped.zarr": (holding(b"PK\3\4"), "unpack"),
    "deep.jpg": (holding(imagecodecs.jpeg8_encode(PLANE, bitspersample=12)), "12-bit"),
    "ls.jpg": (holding(b"\xff\xd8\xff\xf7"), "JPEG-LS"),
    "a.hdf": (holding(b"\x0e\x03\x13\x01"), "h4toh5"),
    "a.mat": (holding(b"# Created by Octave 8.4.0"), "save -v7"),
    "a.npy": (holding(b"\x93NUMPY\4\0"), "version 4"),
    "loose.fits": (holding(b"SIMPLE  =                    F"), "SIMPLE = F"),
    "codec.fits": (
        lambda name: (fits.CompImageHDU(PLANE).writeto(name), swap(name, b"RICE_1 ", b"BZIP2_1")),
        "BZIP2_1",
    ),
}


@pytest.mark.parametrize("name", SOUND)
def test_what_we_lack_is_named_with_a_remedy(name):
    save, cause = SOUND[name]
    save(name)
    with pytest.raises(files.UnsupportedFileError, match=cause) as caught:
        np.asarray(files.read(name, lazy=True))
    assert "damaged" not in caught.value.cause
    assert "; " in caught.value.cause


def test_a_filter_of_hdf5_is_named(monkeypatch):
    with h5py.File("a.h5", "w") as file:
        data = file.create_dataset(
            "x", (4, 4), "u2", chunks=(4, 4), compression=399, allow_unknown_filter=True
        )
        data.id.write_direct_chunk((0, 0), b"packed")
    for plugins, remedy in (None, "pip install hdf5plugin"), (h5py, "HDF5_PLUGIN_PATH"):
        monkeypatch.setitem(sys.modules, "hdf5plugin", plugins)
        with pytest.raises(files.FileError, match=f"filter 399.*{remedy}"):
            files.read("a.h5")


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (BlockingIOError(errno.EAGAIN, "unable to lock file"), "is locked by another program"),
        (PermissionError(errno.EACCES, "denied"), "no permission"),
        (OSError(errno.EIO, "Input/output error"), "cannot be read"),
        (ModuleNotFoundError(name="lxml.etree"), "this file needs lxml"),
        (NotImplementedError("FLIM"), "uses a codec or a version"),
        (OSError(errno.EINVAL, "Invalid argument"), "truncated or damaged"),
        (TypeError("unsupported operand type"), "truncated or damaged"),
    ],
)
def test_whose_fault_an_error_is(error, cause):
    assert diagnose("a.lif", error).cause.startswith(cause)


def test_a_packed_file_is_to_be_unpacked():
    mrcfile.new("a.mrc", PLANE, compression="bzip2").close()
    with pytest.raises(files.FileError, match="unpack it first"):
        files.read("a.mrc")
