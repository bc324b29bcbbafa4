"""What is known of the data reaches the library from flags and from batches."""

import json
from pathlib import Path

import numpy as np
import pytest
from problems import ONE_MODEL, blocks, blurred
from shortcuts import quietly

import deconvzoo as dz
from deconvzoo.cli import main
from deconvzoo.cli.arguments import parse

pytestmark = pytest.mark.usefixtures("few_draws")

KERNEL = dz.psf.gaussian(1.2).kernel()
Y = blurred(blocks((32, 36)), KERNEL)
RESTORE = "restore y.npy --psf psf.npy --models zoo.py --image-prior stationary -o x.npy"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("zoo.py").write_text(
        "import deconvzoo as dz\n"
        "models = dz.zoo({'matern': dz.psd.matern(anisotropic=False)}, {'white': dz.psd.white()})"
    )
    np.save("y.npy", Y)
    np.save("psf.npy", KERNEL)
    np.savez("maps.npz", variance=Y + 1, sky=Y / 10)


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        (
            "--noise gaussian --background 30 --no-positive",
            {"noise": "gaussian", "background": 30, "positive": False},
        ),
        ("--gain 2 --offset 3 --read-noise 1", {"noise": dz.noise.camera(2, 3, 1)}),
        (
            "--variance maps.npz --variance-key variance --background maps.npz --background-key sky",
            {"variance": Y + 1, "background": Y / 10},
        ),
        ("--gamma 2.2 --saturation 130", {"gamma": 2.2, "saturation": 130}),
    ],
    ids=["noise", "camera", "maps", "gamma"],
)
def test_flags_give_what_the_arguments_give(flags, arguments):
    assert main(f"{RESTORE} --no-check-psf {flags}".split()) == 0
    expected = quietly(
        dz.deconvolve, Y, KERNEL, image_prior="stationary", check_psf=False, **ONE_MODEL, **arguments
    )
    np.testing.assert_allclose(np.load("x.npy"), expected.mean, rtol=1e-5, atol=1e-4)


def test_advice_names_flags_that_work(capsys):
    np.save("y.npy", np.where(np.arange(Y.size).reshape(Y.shape) == 500, 9000, Y))
    np.save("psf.npy", np.pad(KERNEL, (0, 6)))
    assert main([*RESTORE.split(), "--json"]) == 0
    out, err = capsys.readouterr()
    assert "pass --no-screen" in err
    assert "pass --psf-origin peak" in err
    assert json.loads(out)["channels"][0]["set_aside"] == 1
    assert main(f"{RESTORE} --force --json --psf-origin peak --no-screen --no-check-psf".split()) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["channels"][0]["set_aside"] == 0
    assert "the PSF" not in err


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (f"{RESTORE} --noise poisson --gain 2", "do not go with --noise poisson"),
        (f"{RESTORE} --variance psf.npy", "the variance has shape"),
        (f"{RESTORE} --variance maps.npz", "--variance-key"),
        ("restore y.npy --psf disk:2 --psf-origin peak -o x.npy", "only be set for a PSF file"),
        (
            "restore y.npy --psf disk:2 --variance maps.npz --variance-key sky --save maps.npz -o x.npy",
            "maps.npz",
        ),
    ],
)
def test_mistakes_are_named(command, cause, capsys):
    assert main(command.split()) == 1
    assert cause in capsys.readouterr().err


def test_a_batch_is_redone_when_a_map_changes():
    def status():
        options = {"models": "zoo.py", "background": "sky.npy", "workers": 1, "check_psf": False}
        return quietly(dz.restore_files, ["y.npy"], "psf.npy", "out", **options)["status"].item()

    np.save("sky.npy", Y / 10)
    assert [status(), status()] == ["done", "skipped"]
    np.save("sky.npy", Y / 20)
    assert status() == "done"
    with pytest.raises(TypeError, match="variance is for restoring"):
        dz.compare_files(["y.npy"], "psf.npy", variance=2)


def test_abbreviations_keep_their_meaning():
    line = "restore y.npy --psf none --o x.npy --b=periodic --no-s --re r.html --sa s.nc --psf- k"
    given = parse(line.split())
    found = given.output, given.boundary, given.standardize, given.report, given.save, given.psf_key
    assert found == ("x.npy", "periodic", False, "r.html", "s.nc", "k")
