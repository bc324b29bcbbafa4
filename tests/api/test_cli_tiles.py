"""Tiles and time series from the command line."""

import json
import signal
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import tifffile
from cluster import two_workers
from forked import forked, status_of
from shortcuts import photograph

import deconvzoo as dz
from deconvzoo.cli import main

pytestmark = pytest.mark.usefixtures("few_draws")

MODELS = """
import deconvzoo as dz

models = dz.zoo({"scene": dz.psd.matern(anisotropic=False)}, {"noise": dz.psd.white()})
"""
# A process that imports this is killed in its second tile, unless another one has been.
FATE = """
import os, signal
from deconvzoo.restoring.tiles import solving

def solve(*arguments, real=solving.solve, calls=[]):
    calls.append(1)
    if len(calls) == 2 and not os.path.exists("killed"):
        open("killed", "x").close()
        os.kill(os.getpid(), signal.SIGKILL)
    return real(*arguments)

solving.solve = solve
"""
KERNEL = dz.psf.gaussian(1.2).kernel()
Y = (photograph("camera", KERNEL, 160)[1] * 1000 + 100).astype(np.uint16)
OPTIONS = ["--psf", "gaussian:1.2", "--models", "zoo.py", "--image-prior", "stationary", "--no-check-psf"]
TILED = ["restore", "in.tif", *OPTIONS, "--memory", "10MB"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("zoo.py").write_text(MODELS)
    Path("fate.py").write_text(FATE)
    tifffile.imwrite("in.tif", Y)


def test_a_stack_in_its_file_with_a_mask_and_error_bars(capsys, monkeypatch):
    monkeypatch.setattr("deconvzoo.batch.inputs._HELD", 1e-6)
    monkeypatch.setattr("deconvzoo.inference.image.posterior._DRAW_BUDGET", 0)  # the fewest for error bars
    stack, mask = np.array([Y[:110], Y[:49:-1]]), np.zeros((110, 160), np.uint8)
    mask[100, 100] = 1
    tifffile.imwrite("in.tif", stack, imagej=True, resolution=(4, 4), metadata={"axes": "CYX", "unit": "um"})
    np.save("mask.npy", mask)
    assert (
        main([*TILED, "--memory", "12MB", "--mask", "mask.npy", "-o", "out.ome.tif", "--std", "std.fits"])
        == 0
    )
    out, err = capsys.readouterr()
    assert " tiles of " in out
    assert "the peak may exceed --memory" in err
    models = dz.zoo({"scene": dz.psd.matern(anisotropic=False)}, {"noise": dz.psd.white()})
    options = {"image_prior": "stationary", "check_psf": False, "channel_axis": 0, "memory": "12MB"}
    expected = dz.deconvolve(stack, dz.psf.gaussian(1.2), models=models, mask=mask, **options)
    picture = dz.imaging.files.read_picture("out.ome.tif")
    assert (picture.axes, picture.pixel_size["X"]) == ("CYX", 0.25)
    np.testing.assert_allclose(picture.data, expected.mean, rtol=1e-6)
    np.testing.assert_allclose(dz.read("std.fits"), expected.std, rtol=1e-6)
    assert not list(Path().glob(".deconvzoo*"))


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["--memory", "4"], "memory must be a size with its unit"),
        (["--memory", "2MB", "--save", "a.nc"], "a.nc: is written in one piece"),
        (["--memory", "2MB", "--max-samples", "1e9", "--mask", "mask.npy"], "this file is read whole"),
    ],
)
def test_what_would_break_the_limit_is_refused_before_the_work(more, words, capsys):
    np.savez("in.npz", np.tile(Y / 2, (3, 2)))
    np.save("mask.npy", np.zeros((480, 320), bool))
    assert main(["restore", "in.npz", *OPTIONS, "-o", "out.npy", *more]) == 1
    assert words in capsys.readouterr().err


def test_frames_in_time_share_a_model_unless_asked(capsys):
    frames = np.array([[Y[:40, k : k + 40], Y[60:100, k : k + 40]] for k in (0, 40, 80)])
    tifffile.imwrite("in.tif", frames, imagej=True, metadata={"axes": "TCYX"})
    for flags, count in (["--save", "a.nc"], 2), (["--per-frame"], 6):
        assert main(["restore", "in.tif", *OPTIONS, "-o", "out.tif", "--json", "--force", *flags]) == 0
        channels = json.loads(capsys.readouterr().out)["channels"]
        assert [one["channel"] for one in channels] == list(range(6))
        assert len({one["noise_std"] for one in channels}) == count
        assert (channels[0]["noise_std"] == channels[2]["noise_std"]) == (count == 2)
        assert np.abs(dz.read("out.tif") - frames).mean() < 0.1 * frames.mean()
    saved = dz.load("a.nc")
    assert (saved.mean.shape, len(saved.comparison)) == ((6, 40, 40), 6)


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
def test_a_killed_run_resumes(capsys, monkeypatch):
    Path("doomed.py").write_text("import fate\nfrom deconvzoo.cli import main\nmain()")
    monkeypatch.syspath_prepend(Path.cwd())
    with forked("doomed", *TILED, "-o", "out.npy", env={"OMP_NUM_THREADS": "1"}) as killed:
        assert status_of(killed) == -signal.SIGKILL
    assert len(list(Path().glob(".deconvzoo-tiles-*/*.json"))) == 1
    assert main([*TILED, "-o", "out.npy"]) == main([*TILED, "-o", "fresh.npy"]) == 0
    assert capsys.readouterr().err.count("resuming") == 1
    assert Path("out.npy").read_bytes() == Path("fresh.npy").read_bytes()


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
def test_a_cluster_that_loses_a_worker_gives_the_result_of_one_process():
    with two_workers("--preload", "fate.py") as (cluster, workers):
        assert main([*TILED, "-o", "here.npy"]) == 0
        cluster.wait_for_workers(2, timeout=120)
        assert main([*TILED, "-o", "there.npy", "--scheduler", cluster.scheduler_address]) == 0
        assert {worker.exitcode for worker in workers} == {None, -signal.SIGKILL}
    assert Path("there.npy").read_bytes() == Path("here.npy").read_bytes()


def test_a_cluster_that_is_not_needed_is_told_of(capsys, monkeypatch):
    np.save("small.npy", Y[:40, :40])
    monkeypatch.setattr("deconvzoo.cli.images.connected", lambda address: nullcontext())
    assert main(["restore", "small.npy", *OPTIONS, "-o", "out.npy", "--scheduler", "unused"]) == 0
    assert "needs no tiles" in capsys.readouterr().err
