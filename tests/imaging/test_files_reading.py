"""Every format gives the values that were saved, or says what is wrong."""

import pickle
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from astropy.io import fits
from PIL import Image

from deconvzoo.imaging import files

IMAGE = np.random.default_rng(0).integers(0, 65536, (23, 40), dtype=np.uint16)


def save_mat73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = value.T
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if name == "title" else value.dtype.name)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


SAVERS = {
    "plain.tif": tifffile.imwrite,
    "UPPER.TIFF": tifffile.imwrite,
    "big-endian.tif": lambda path, a: tifffile.imwrite(path, a.astype("f4"), byteorder=">"),
    "lzw.tif": lambda path, a: tifffile.imwrite(path, a, compression="lzw"),
    "tiled.tif": lambda path, a: tifffile.imwrite(path, a.astype("i4"), compression="zlib", tile=(16, 16)),
    "imagej.tif": lambda path, a: tifffile.imwrite(path, a, imagej=True),
    "a.ome.tif": tifffile.imwrite,
    "a.png": lambda path, a: Image.fromarray(a).save(path),
    "a.fits": fits.writeto,
    "a.fits.gz": fits.writeto,
    "a.fits.fz": lambda path, a: fits.CompImageHDU(a).writeto(path),
    "extension.fit": lambda path, a: fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(a)]).writeto(path),
    "a.npy": lambda path, a: np.save(path, np.asfortranarray(a.astype(">f8"))),
    "a.npz": lambda path, a: np.savez_compressed(path, image=a, exposure=2.0, title="cell"),
    "v4.mat": lambda path, a: scipy.io.savemat(path, {"image": a}, format="4"),
    "v7.mat": lambda path, a: scipy.io.savemat(path, {"image": a, "n": 2, "t": "x"}, do_compression=True),
    "v73.mat": lambda path, a: save_mat73(path, image=a, title=a),
    "a.csv": lambda path, a: np.savetxt(path, a, delimiter=","),
}


@pytest.mark.parametrize("name", SAVERS)
def test_every_lossless_format_gives_the_same_values(tmp_path, name):
    SAVERS[name](tmp_path / name, IMAGE)
    data = files.read(tmp_path / name)
    np.testing.assert_array_equal(data, IMAGE)
    assert data.dtype.isnative
    assert data.flags.writeable


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("fraction", [0.1, 0.6])
def test_truncated_files_are_refused(tmp_path, name, fraction):
    path = tmp_path / name
    SAVERS[name](path, IMAGE)
    content = path.read_bytes()
    path.write_bytes(content[: int(fraction * len(content))])
    with pytest.raises(files.FileError, match=rf"{name}: .*truncated"):
        files.read(path)


@pytest.mark.parametrize("name", SAVERS)
def test_the_limit_applies_to_every_format(tmp_path, name):
    SAVERS[name](tmp_path / name, IMAGE)
    assert files.read(tmp_path / name, max_samples=920).size == 920
    with pytest.raises(files.TooLargeError, match=r"23 x 40 = 920 samples.*--max-samples"):
        files.read(tmp_path / name, max_samples=919)


@pytest.mark.parametrize("suffix", files.SUFFIXES)
def test_missing_empty_and_mislabelled_files(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    with pytest.raises(FileNotFoundError, match=f"a{suffix}: no such file"):
        files.read(path)
    path.touch()
    with pytest.raises(ValueError, match=f"a{suffix}: the file is empty"):
        files.read(path)
    path.write_bytes(bytes(range(256)))
    with pytest.raises(ValueError, match=f"a{suffix}: mislabelled"):
        files.read(path)


def test_a_mislabelled_file_is_told_its_right_name(tmp_path):
    Image.fromarray(IMAGE).save(tmp_path / "a.tif", format="PNG")
    with pytest.raises(files.DamagedFileError, match=r"holds a PNG image; rename it to end in \.png"):
        files.read(tmp_path / "a.tif")


def test_directories_and_unknown_extensions(tmp_path):
    with pytest.raises(files.FileError, match="directory"):
        files.read(tmp_path)
    (tmp_path / "a.xyz").write_text("x")
    with pytest.raises(files.FileError, match=r"unknown extension '\.xyz'.*\.tif"):
        files.read(tmp_path / "a.xyz")


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([{}, {}])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "b.npz", objects)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(IMAGE))
    for path in tmp_path.iterdir():
        with pytest.raises(files.FileError, match="pickled"):
            files.read(path)


@pytest.mark.parametrize(
    ("name", "save"),
    [("a.npz", np.savez), ("a.mat", save_mat73), ("b.mat", lambda path, **v: scipy.io.savemat(path, v))],
)
def test_a_key_picks_a_variable(tmp_path, name, save):
    kernel = IMAGE[:2, :12].reshape(2, 3, 4)
    save(tmp_path / name, image=IMAGE, kernel=kernel)
    listing = r"key= or --psf-key with one of: image \(23 x 40\), kernel \(2 x 3 x 4\)"
    for key in (None, "absent"):
        with pytest.raises(files.AmbiguousFileError, match=listing):
            files.read(tmp_path / name, key=key, key_flag="--psf-key")
    np.testing.assert_array_equal(files.read(tmp_path / name, key="kernel"), kernel)


def test_errors_and_pictures_travel_between_processes(tmp_path):
    error = pickle.loads(pickle.dumps(files.MissingFileError("a.tif", "no such file")))
    assert (type(error), str(error)) == (files.MissingFileError, "a.tif: no such file")
    fits.writeto(tmp_path / "a.fits", IMAGE)
    picture = pickle.loads(pickle.dumps(files.read_picture(tmp_path / "a.fits")))
    np.testing.assert_array_equal(picture.data, IMAGE)


@pytest.mark.parametrize(
    ("name", "stem", "supported"),
    [
        ("dir/m31.v2.FITS.gz", "m31.v2", True),
        ("Cell.ome.tif", "Cell", True),
        ("notes.pdf", "notes", False),
        ("._a.png", "._a", False),
        ("README", "README", False),
    ],
)
def test_names(name, stem, supported):
    assert (files.stem(name), files.is_supported(name)) == (stem, supported)


def test_importing_loads_no_heavy_library_and_missing_codecs_are_named(tmp_path):
    """Both need a new process, and starting one is most of their time."""
    tifffile.imwrite(tmp_path / "a.tif", IMAGE, compression="lzw")
    heavy = {"jax", "numpyro", "astropy", "tifffile", "PIL", "h5py", "imagecodecs", "scipy.stats"}
    code = (
        f"import sys; from deconvzoo.imaging.files import read; print(sorted({heavy} & set(sys.modules)))\n"
        "sys.modules['imagecodecs'] = None; read(sys.argv[1])"
    )
    result = subprocess.run([sys.executable, "-c", code, tmp_path / "a.tif"], capture_output=True, text=True)
    assert result.stdout.strip() == "[]"
    assert "pip install imagecodecs" in result.stderr
