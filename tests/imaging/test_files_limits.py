"""Oversized files are refused from their headers."""

import gzip
import io
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from astropy.io import fits
from PIL import Image

from deconvzoo.imaging import files
from deconvzoo.imaging.files import limits

SMALL = np.zeros((7, 9), np.uint8)


def save_oversized(folder, side):
    """Small files of every format whose headers declare ``side`` x ``side``."""
    tifffile.imwrite(folder / "a.tif", SMALL, compression="zlib", metadata=None)
    with tifffile.TiffFile(folder / "a.tif", mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength"):
            file.pages[0].tags[tag].overwrite(side)

    def patch(name, old, new):
        content = (folder / name).read_bytes()
        assert old in content
        (folder / name).write_bytes(content.replace(old, new, 1))

    def png_header(width, height):
        chunk = b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0)
        return chunk + struct.pack(">I", zlib.crc32(chunk))

    Image.fromarray(SMALL).save(folder / "a.png")
    patch("a.png", png_header(9, 7), png_header(side, side))
    Image.fromarray(SMALL).save(folder / "a.jpg")
    patch("a.jpg", struct.pack(">BHH", 8, 7, 9), struct.pack(">BHH", 8, *[min(side, 65000)] * 2))
    scipy.io.savemat(folder / "a.mat", {"a": SMALL})
    patch("a.mat", struct.pack("=ii", 7, 9), struct.pack("=ii", side, side))

    header = fits.Header({"SIMPLE": True, "BITPIX": 8, "NAXIS": 2, "NAXIS1": side, "NAXIS2": side})
    (folder / "a.fits").write_text(header.tostring())
    (folder / "a.fits.gz").write_bytes(gzip.compress(header.tostring().encode()))
    fits.CompImageHDU(SMALL).writeto(folder / "a.fits.fz")
    for keyword, size in (("ZNAXIS1", 9), ("ZNAXIS2", 7)):
        patch("a.fits.fz", f"{keyword} = {size:20}".encode(), f"{keyword} = {side:20}".encode())

    npy = io.BytesIO()
    np.lib.format.write_array_header_1_0(npy, {"descr": "<f8", "fortran_order": False, "shape": (side, side)})
    (folder / "a.npy").write_bytes(npy.getvalue())
    with zipfile.ZipFile(folder / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.npy", npy.getvalue())

    with h5py.File(folder / "v73.mat", "w", userblock_size=512) as file:
        file.create_dataset("a", (side, side), "f8", chunks=True).attrs["MATLAB_class"] = np.bytes_("double")
    with open(folder / "v73.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return sorted(folder.iterdir())


UNDER_A_CAP = """
import os, resource, sys
os.environ["OPENBLAS_NUM_THREADS"] = "1"
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
from deconvzoo.imaging import files
for path in sys.argv[1:]:
    for max_samples in (None, 1e11):
        try:
            files.read(path, max_samples=max_samples)
        except files.TooLargeError as error:
            print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_huge_declared_sizes_are_refused_under_a_memory_cap(tmp_path):
    paths = save_oversized(tmp_path, 100_000)
    result = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP, *paths], capture_output=True, text=True, timeout=60
    )
    assert result.stderr == ""
    lines = result.stdout.splitlines()
    for path, by_default, raised in zip(paths, lines[::2], lines[1::2], strict=True):
        assert by_default.startswith(f"{path}: too large: ")
        assert "may use 2 GB" in raised


def test_an_ordinary_stack_needs_only_the_memory(monkeypatch):
    monkeypatch.setattr(limits, "memory_limit", lambda: 10**12)
    files.check_size("a.tif", (27, 2048, 2048))
    monkeypatch.setattr(limits, "memory_limit", lambda: 2 * 10**9)
    with pytest.raises(files.TooLargeError, match="too large for the memory"):
        files.check_size("a.tif", (27, 2048, 2048))
    files.check_size("a.tif", (27, 2048, 2048), bytes_per_sample=16)


def test_the_environment_sets_the_limit_and_the_argument_wins(monkeypatch):
    monkeypatch.setenv("DECONVZOO_MAX_SAMPLES", "1e2")
    with pytest.raises(files.TooLargeError, match="the limit is 100;"):
        files.check_size("a.tif", (11, 11))
    files.check_size("a.tif", (11, 11), max_samples=float("inf"))
    monkeypatch.setenv("DECONVZOO_MAX_SAMPLES", "lots")
    with pytest.raises(ValueError, match="DECONVZOO_MAX_SAMPLES must be a positive number"):
        files.check_size("a.tif", (11, 11))


def test_long_text_is_refused_from_its_start(tmp_path):
    (tmp_path / "a.csv").write_text("0.5,1.5,2.5,3.5\n" * 2**17)
    with pytest.raises(files.TooLargeError, match=r"judging by its length.*524,288 samples"):
        files.read(tmp_path / "a.csv", max_samples=1000)


@pytest.mark.parametrize(
    ("membership", "name"),
    [("0::/job/step", "job/memory.max"), ("3:cpu:/x\n4:memory:/docker/1", "memory/memory.limit_in_bytes")],
)
def test_cgroup_limits_of_ancestors_count(tmp_path, membership, name):
    (tmp_path / "cgroup").write_text(membership)
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / name).parent.mkdir()
    (tmp_path / name).write_text("4096\n")
    assert list(limits._cgroup_limits(tmp_path / "cgroup", tmp_path)) == [4096]
