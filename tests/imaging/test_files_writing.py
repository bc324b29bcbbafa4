"""Writes are whole, and replace only what they may."""

import os
import subprocess
import sys

import numpy as np
import pytest

from deconvzoo.imaging import files

DATA = np.random.default_rng(0).normal(size=(3, 4, 3)) * 1e5
DATA[0, 0, 0] = np.nan


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".fits", ".fits.gz", ".NPY"])
def test_floats_are_kept_exactly(tmp_path, suffix):
    written = files.write(tmp_path / f"a{suffix}", DATA)
    picture = files.read_picture(written.path)
    np.testing.assert_array_equal(picture.data, DATA, strict=True)
    assert picture.channel_axis is None
    assert written.clipped == 0
    assert list(tmp_path.iterdir()) == [written.path]


def test_precision_follows_the_input(tmp_path):
    like = files.Picture(np.zeros(DATA.shape, np.uint16))
    assert files.write(tmp_path / "a.tif", DATA, like=like).dtype == np.float32
    assert files.write(tmp_path / "b.tif", DATA * 1e40, like=like).dtype == np.float64
    assert files.write(tmp_path / "a.npy", DATA, like=like).dtype == np.float64


def test_an_existing_file_needs_force(tmp_path):
    path = files.write(tmp_path / "a.npy", DATA).path
    with pytest.raises(files.TargetError, match=r"a\.npy: already exists.*--force"):
        files.write(path, DATA + 1)
    files.write(path, DATA + 2, force=True)
    np.testing.assert_array_equal(files.read(path), DATA + 2)


def test_an_input_is_never_overwritten(tmp_path):
    picture = files.read_picture(files.write(tmp_path / "a.npy", DATA).path)
    (tmp_path / "soft.npy").symlink_to(picture.path)
    (tmp_path / "hard.npy").hardlink_to(picture.path)
    for name in ("a.npy", "soft.npy", "hard.npy"):
        with pytest.raises(files.TargetError, match="never overwritten"):
            files.write(tmp_path / name, DATA, like=picture, force=True)
        with pytest.raises(files.TargetError, match="never overwritten"):
            files.check_writable(tmp_path / name, inputs=[None, picture.path], force=True)


@pytest.mark.parametrize(
    ("name", "shape", "message"),
    [
        ("a.bmp", None, r"extension '\.bmp'; use \.tif"),
        ("absent/a.tif", None, "does not exist"),
        ("folder.tif", None, "is a directory"),
        ("a" * 300 + ".tif", None, "cannot be written"),
        ("a.tif", (5,), "at least two axes"),
        ("a.ome.tif", (2, 2, 5, 5), "cannot hold the axes"),
        ("a.jpg", (5, 5, 5), "one grey or RGB picture"),
    ],
)
def test_bad_targets_are_found_early(tmp_path, name, shape, message):
    (tmp_path / "folder.tif").mkdir()
    with pytest.raises(files.TargetError, match=message):
        files.check_target(tmp_path / name, shape=shape, force=True)


@pytest.mark.skipif(sys.platform == "win32" or os.geteuid() == 0, reason="needs enforced permission bits")
def test_a_read_only_folder(tmp_path):
    (tmp_path / "locked").mkdir(mode=0o555)
    with pytest.raises(files.TargetError, match="cannot be written: Permission denied"):
        files.check_writable(tmp_path / "locked" / "report.html")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("old")

    def interrupted():
        with files.atomic(path) as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_without_force_another_writer_is_not_overwritten(tmp_path):
    path = tmp_path / "a.csv"
    with pytest.raises(files.TargetError, match="already exists"), files.atomic(path, force=False):
        path.write_text("first")
    assert path.read_text() == "first"


def test_permissions_are_the_usual_ones(tmp_path):
    (tmp_path / "usual").touch()
    assert files.write(tmp_path / "a.npy", DATA).path.stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_sweep_removes_only_what_dead_writers_left(tmp_path):
    code = """
import importlib.util, os, sys
for name in "deconvzoo.imaging", "deconvzoo.imaging.files":  # Left empty, they spare the import of SciPy.
    sys.modules[name] = importlib.util.module_from_spec(importlib.util.find_spec(name))
from deconvzoo.imaging.files.temporaries import atomic
with atomic(sys.argv[1]): os._exit(0)
"""
    subprocess.run([sys.executable, "-c", code, tmp_path / "a.tif"], check=True)
    (leftover,) = tmp_path.iterdir()
    assert leftover.name.startswith(".")
    assert not files.is_supported(leftover)
    elsewhere = tmp_path / ".deconvzoo-partial-00000000-1-00000000.tif"
    elsewhere.touch()
    with files.atomic(tmp_path / "b.tif"):
        assert files.sweep(tmp_path) == [leftover]
        assert files.sweep(tmp_path, older_than=0) == [elsewhere]
    assert [path.name for path in tmp_path.iterdir()] == ["b.tif"]
