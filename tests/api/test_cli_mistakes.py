"""A mistake gives one clear line and a non-zero status, before any work."""

import os
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import deconvzoo as dz
from deconvzoo.cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image = np.random.default_rng(0).integers(0, 255, (32, 32), dtype=np.uint8)
    Image.fromarray(image).save("a.png")
    tifffile.imwrite("a.tif", image)
    np.savez("two.npz", first=image, second=image)
    np.save("flat.npy", np.ones((8, 8)))
    Path("empty.tif").touch()
    Path("cut.png").write_bytes(Path("a.png").read_bytes()[:500])
    Path("cut.tif").write_bytes(Path("a.tif").read_bytes()[:500])
    Path("png.tif").write_bytes(Path("a.png").read_bytes())
    Path("faulty.py").write_text("x = 1\nmodels = undefined\n")
    Path("idle.py").write_text("x = 1\n")
    Path("nothing").mkdir()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("compare empty.tif --psf none", "empty.tif: the file is empty"),
        ("compare cut.png --psf none", "cut.png: truncated"),
        ("compare cut.tif --psf none", "cut.tif: truncated"),
        ("compare png.tif --psf none", "png.tif: mislabelled"),
        ("compare absent.tif --psf none", "absent.tif: no such file"),
        ("compare flat.npy --psf none", "flat.npy: the image is constant"),
        ("compare nothing --psf none", "no images in nothing"),
        ("compare two.npz --psf none", "pass --key with one of: first"),
        ("compare a.png --psf two.npz", "pass --psf-key with one of: first"),
        ("compare a.png --psf absent.tif", "absent.tif: no such file"),
        ("compare a.png --psf gauss:2", "neither a file nor a description"),
        ("compare a.png --psf disk", "write disk:RADIUS"),
        ("compare a.png --psf disk:1,5", "write disk:RADIUS"),
        ("compare a.png --psf disk:1...5", "write disk:RADIUS"),
        ("compare a.png --psf disk:8..1", "must rise"),
        ("compare a.png --psf disk:-1", "positive sizes"),
        ("compare a.png --psf none --mask flat.npy", "flat.npy: the mask has shape (8, 8)"),
        ("compare a.png --psf none --channel-axis 2", "channel axis 2 does not fit"),
        ("compare a.png --psf none --models faulty.py", "faulty.py: line 2: NameError"),
        ("compare a.png --psf none --models idle.py", "idle.py: must define a dict named models"),
        ("compare a.png --psf none --max-samples 1000", "the limit is 1,000"),
        ("compare a.png --psf none --models idle.py --report idle.py --force", "never overwritten"),
        ("restore a.png --psf none -o a.png --force", "never overwritten"),
        ("restore a.png --psf a.tif -o a.tif --force", "never overwritten"),
        ("restore a.png --psf none -o a.tif", "a.tif: already exists; pass --force"),
        ("restore a.png --psf none -o b.tif --std ./b.tif", "named for two outputs"),
        ("restore a.png --psf none -o absent/b.tif", "does not exist"),
        ("restore a.png --psf none -o b.gif", "extension '.gif'"),
        ("restore a.png --psf none -o b.tif --also std", "--also is for batches"),
        ("restore a.png a.tif --psf none -o b.tif", "a folder, not a file"),
        ("restore a.png a.tif --psf absent.tif -o out", "absent.tif: no such file"),
        ("restore a.png a.tif --psf none -o out --std s.tif", "pass --also std"),
        ("demo -o a.png", "already exists"),
        ("study --omega -1", "omega must be positive"),
    ],
)
def test_mistake(capsys, command, message):
    before = {path: path.stat().st_mtime_ns for path in Path().iterdir()}
    assert main(command.split()) == 1
    out, err = capsys.readouterr()
    assert out == ""
    assert err.startswith("deconvzoo: error: ")
    assert err.count("\n") == 1
    assert message in err
    assert {path: path.stat().st_mtime_ns for path in Path().iterdir()} == before


@pytest.mark.parametrize("command", ["", "compare a.png", "study --draws 3", "study --method best"])
def test_wrong_usage(capsys, command):
    with pytest.raises(SystemExit, match="2"):
        main(command.split())
    assert capsys.readouterr().err.count("\n") == 1


def test_control_characters_in_a_name_are_spelled_out(capsys):
    assert main(["compare", "a\nb\x1b[2J.png", "--psf", "none"]) == 1
    assert capsys.readouterr().err == "deconvzoo: error: a b\\x1b[2J.png: no such file\n"


AS_A_MODULE = "runpy.run_module('deconvzoo', run_name='__main__')"


def without_jax(*arguments, before="", run=AS_A_MODULE):
    code = f"{before}\nimport runpy, sys\nsys.modules['jax'] = None\n{run}"
    # OpenBLAS reserves address space for each core, which on a large machine would exceed any cap.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return subprocess.run(
        [sys.executable, "-c", code, *arguments], capture_output=True, text=True, env=environment
    )


def test_help_and_version_need_no_jax():
    assert without_jax("--version").stdout == f"deconvzoo {dz.__version__}\n"
    assert "--psf" in without_jax("restore", "--help").stdout


def chunk(kind, data):
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_a_huge_image_is_refused_from_its_header_under_a_memory_cap():
    side = 100_000
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", side, side, 8, 0, 0, 0, 0))
    Path("huge.png").write_bytes(b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", b"") + chunk(b"IEND", b""))
    tifffile.imwrite("huge.tif", np.zeros((2, 2), np.uint8), metadata=None)
    with tifffile.TiffFile("huge.tif", mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages[0].tags[tag].overwrite(side)
    with open("huge.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f4", "fortran_order": False, "shape": (side, side)}
        )
    cap = "import resource; resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)"
    names = ["huge.png", "huge.tif", "huge.npy"]
    each = "from deconvzoo.cli import main\nfor name in sys.argv[1:]:\n"
    each += "    print(main(['restore', name, '--psf', 'disk:1..8', '-o', 'out.tif']))"
    done = without_jax(*names, before=cap, run=each)
    assert done.stdout.split() == ["1"] * 3
    for name, line in zip(names, done.stderr.splitlines(), strict=True):
        assert line.startswith(f"deconvzoo: error: {name}: too large: 100000 x 100000")
