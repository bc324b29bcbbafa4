"""The commands on one file give what the library gives."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image
from scipy import ndimage
from threadpoolctl import threadpool_limits

import deconvzoo as dz
from deconvzoo.batch.descriptions import parse
from deconvzoo.cli import main, plain
from deconvzoo.cli.arguments import METHODS
from deconvzoo.restoring.choosing.weights import Score

MODELS = """
import deconvzoo as dz

print("a model file may print")
models = dz.zoo({"lorentz": dz.psd.lorentz(0.1), "<b>white": dz.psd.white()}, {"white": dz.psd.white()})
"""
ZOO = dz.zoo({"lorentz": dz.psd.lorentz(0.1), "<b>white": dz.psd.white()}, {"white": dz.psd.white()})
KERNEL = np.array([[0, 1, 0], [1, 6, 4], [0, 2, 1]], np.uint8)
QUICK = ["--models", "zoo.py", "--method", "quadrature", "--no-check-psf"]

pytestmark = [
    pytest.mark.filterwarnings("ignore::deconvzoo.DeconvzooWarning"),
    pytest.mark.usefixtures("few_draws"),
]


def picture(seed=0, blur=KERNEL, shape=(24, 30)):
    observed = dz.simulate(ZOO["lorentz/white"], shape, blur, gamma_e=400, seed=seed).observed
    return np.rint(20 + 200 * (observed - observed.min()) / np.ptp(observed)).astype(np.uint8)


def restored(image, psf=KERNEL, **options):
    return dz.deconvolve(image, psf, models=ZOO, method="quadrature", check_psf=False, **options)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("zoo.py").write_text(MODELS)
    np.save("image.npy", picture())
    np.save("psf.npy", KERNEL)
    with threadpool_limits(1):  # On a busy machine, threads make small problems slow.
        yield


@pytest.fixture(scope="module")
def expected():
    with threadpool_limits(1):
        return restored(picture(), boundary="periodic")


@pytest.fixture
def run(capsys):
    """Run a command that must succeed, and return its JSON."""

    def run(*arguments):
        status, (out, err) = main([*arguments, "--json"]), capsys.readouterr()
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail) | {"stderr": err}

    return run


def write_fits(name, array):
    pytest.importorskip("astropy.io.fits").writeto(name, array)


WRITERS = {
    "a.tif": tifffile.imwrite,
    "b.TIFF": lambda name, array: tifffile.imwrite(name, array.astype(np.uint16), compression="zlib"),
    "c.ome.tif": lambda name, array: tifffile.imwrite(name, array.astype(np.float32)),
    "a.png": lambda name, array: Image.fromarray(array).save(name),
    "b.png": lambda name, array: Image.fromarray(array.astype(np.uint16)).save(name),
    "a.fits": lambda name, array: write_fits(name, array.astype(np.uint16)),
    "a.fits.gz": write_fits,
    "a.npy": np.save,
    "a.npz": np.savez_compressed,
    "a.mat": lambda name, array: scipy.io.savemat(name, {"array": array}),
    "a.csv": lambda name, array: np.savetxt(name, array, "%.1f", ";", header="counts", encoding="utf-16"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_lossless_format_gives_the_same_result(run, expected, name):
    WRITERS[name](name, picture())
    WRITERS[name](f"psf-{name}", KERNEL)
    found = run("restore", name, "--psf", f"psf-{name}", "-o", "out.npy", "--boundary", "periodic", *QUICK)
    table = expected.comparison.table
    assert [row["model"] for row in found["table"]] == list(table.index)
    assert [row["log_evidence"] for row in found["table"]] == pytest.approx(list(table["log_evidence"]))
    np.testing.assert_allclose(np.load("out.npy"), expected.mean, rtol=1e-9)


def test_mask_std_report_and_saved_result(run):
    mask = np.zeros((24, 30), np.uint8)
    mask[5:9, 7:10] = 255
    Image.fromarray(mask).save("mask.png")
    outputs = ["-o", "out.tif", "--std", "std.png", "--report", "out.html", "--save", "out.nc"]
    flags = ["--psf", "psf.npy", "--mask", "mask.png", "--boundary", "periodic", "--check"]
    found = run("restore", "image.npy", *flags, *outputs, *QUICK)
    expected = restored(picture(), mask=mask, boundary="periodic")
    np.testing.assert_allclose(tifffile.imread("out.tif"), expected.mean, rtol=1e-6)
    np.testing.assert_allclose(dz.read("std.png") / 255, expected.std / expected.std.max(), atol=0.002)
    np.testing.assert_allclose(dz.load("out.nc").mean, expected.mean)
    assert "&lt;b&gt;white" in Path("out.html").read_text(encoding="utf-8")
    (channel,) = found["channels"]
    assert (channel["missing"], channel["noise_std"]) == (12, pytest.approx(expected.noise_std))
    assert channel["check"]["p_value"] == pytest.approx(expected.comparison.check().p_value)
    assert found["outputs"] == outputs[1::2]


def test_each_frame_of_a_channel_gets_that_channels_psf(run):
    kernels = np.stack([KERNEL, KERNEL.T])
    stack = np.array([[picture(2 * t + c, kernels[c]) for c in range(2)] for t in range(2)])
    tifffile.imwrite("stack.tif", stack, imagej=True, metadata={"axes": "TCYX"})
    tifffile.imwrite("psfs.tif", kernels, imagej=True, metadata={"axes": "CYX"})
    run("restore", "stack.tif", "--psf", "psfs.tif", "-o", "out.tif", "--boundary", "periodic", *QUICK)
    with tifffile.TiffFile("out.tif") as file:
        assert file.series[0].axes == "TCYX"
        for t, c in [(1, 0), (0, 1)]:
            np.testing.assert_allclose(
                file.asarray()[t, c], restored(stack[t, c], kernels[c], boundary="periodic").mean, rtol=1e-5
            )


def test_channels_are_compared_one_by_one(run, capsys):
    np.save("colour.npy", np.stack([picture(seed) for seed in range(3)], -1))
    command = ["compare", "colour.npy", "--psf", "psf.npy", *QUICK]
    assert main(command) == 1
    assert "--channel-axis -1" in capsys.readouterr().err
    found = run(*command, "--channel-axis", "-1", "--save", "out.nc")
    expected = dz.compare(picture(2), KERNEL, models=ZOO, method="quadrature").table["log_evidence"]
    assert found["channels"][2]["log_evidence"] == pytest.approx(expected.iloc[0])
    np.testing.assert_allclose(dz.load("out_channel2.nc").table["log_evidence"], expected)


def test_a_column_is_a_signal_whichever_way_its_psf_lies(run):
    signal = picture(blur=KERNEL[1], shape=(200,))
    np.savetxt("signal.csv", signal)
    np.savetxt("row.txt", KERNEL[1:2])
    run("restore", "signal.csv", "--psf", "row.txt", "-o", "out.npy", *QUICK)
    np.testing.assert_allclose(np.load("out.npy"), restored(signal, KERNEL[1]).mean[:, None])


def test_the_data_choose_among_psfs_and_within_a_range(run):
    np.save("disk.npy", picture(blur=dz.psf.disk(2.5), shape=(64, 64)))
    psfs = ["--psf", "none", "--psf", "psf.npy", "--psf", "disk:1..4"]
    found = run("compare", "disk.npy", *psfs, "--models", "zoo.py", "--method", "auto")
    (channel,) = found["channels"]
    assert set(channel["by_blur"]) == {"none", "psf.npy", "disk:1..4"}
    assert channel["best"] == "disk:1..4/lorentz/white"
    assert channel["parameters"]["blur_radius"] == pytest.approx(2.5, abs=0.15)


@pytest.mark.parametrize(
    ("text", "blur"),
    [
        ("gaussian:1.5", dz.psf.gaussian(1.5)),
        ("Gaussian: 2, .5", dz.psf.gaussian([2, 0.5])),
        ("disk:3", dz.psf.disk(3)),
        ("motion:9,-30", dz.psf.motion(9, -30)),
        ("sinc", dz.psf.sinc(1)),
        ("none", dz.psf.identity()),
    ],
)
def test_descriptions(text, blur):
    (found,) = parse(text).blurs(2).values()
    np.testing.assert_array_equal(found.kernel(), blur.kernel())


def test_ranges_are_uniform_and_auto_includes_no_blur():
    (blur,) = parse("motion:5..21.5,-10..80").blurs(2).values()
    priors = [(type(prior).__name__, prior.low, prior.high) for prior in blur.priors.values()]
    assert priors == [("Uniform", 5, 21.5), ("Uniform", -10, 80)]
    assert "none" in parse("auto").blurs(2)


def test_warnings_reach_the_terminal_and_the_json(run):
    np.save("corner.npy", np.fft.ifftshift(ndimage.gaussian_filter(np.pad([[1.0]], 7), 1)))
    found = run("compare", "image.npy", "--psf", "corner.npy", *QUICK)
    assert "origin in the corner" in found["warnings"][0]
    assert "deconvzoo: warning: the PSF seems to have its origin in the corner" in found["stderr"]


def test_settings_are_passed_on_and_unknown_errors_are_null(run):
    flags = ["--method", "bic", "--boundary", "periodic", "--no-standardize"]
    found = run("compare", "image.npy", "--psf", "sinc:1", *flags)
    expected = dz.compare(picture(), dz.psf.sinc(1), method="bic", boundary="periodic", standardize=False)
    assert [row["log_evidence"] for row in found["table"]] == pytest.approx(
        list(expected.table["log_evidence"])
    )
    assert {row["error"] for row in found["table"]} == {None}


def test_every_method_is_offered():
    assert set(METHODS) == set(dz.evidence.METHODS)


def test_demo_restores_its_scene_and_replaces_its_figure(capsys):
    Path("deconvzoo-demo.png").write_text("from an earlier run")
    assert main(["demo"]) == 0
    out, err = capsys.readouterr()
    assert float(out.partition("Gain:")[2].split()[0]) > 2
    assert "How sure: very" in out
    assert "log_evidence" not in out
    assert err == "deconvzoo: wrote: deconvzoo-demo.png\n"
    with Image.open("deconvzoo-demo.png") as figure:
        assert figure.width > 500


def test_samples_are_readable_and_replace_nothing(capsys):
    assert main(["samples", "-o", "new"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == len(list(Path("new").iterdir())) == 6
    assert dz.imaging.files.read_picture("new/cells.ome.tif").optics[0].na == 1.4
    assert dz.read("new/decay.csv", columns="auto").shape == (400,)
    Path("new/photo.png").write_text("mine")
    assert main(["samples", "-o", "new"]) == 0
    assert "photo.png is there already" in capsys.readouterr().err
    assert Path("new/photo.png").read_text() == "mine"


def test_restore_speaks_plainly_unless_asked_for_the_tables(capsys):
    command = ["restore", "image.npy", "--psf", "psf.npy", "-o", "out.npy", "--force", "--check", *QUICK]
    assert main(command) == 0
    brief = capsys.readouterr().out
    assert f"about {restored(picture()).estimated_gain:.1f} dB less error" in brief
    assert "no other image prior was tried" in brief
    assert "Predictive check" in brief
    assert "log_evidence" not in brief
    assert main([*command, "--verbose"]) == 0
    assert "log_evidence" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("lead", "used", "words"),
    [
        (8.0, ["a"], "very: it predicts held-out data best of 2 priors, by 4.0 standard errors"),
        (2.0, ["a"], "not very: it predicts held-out data best of 2 priors, by 1.0 standard errors"),
        (-1.0, ["a"], "not very: the data cannot tell the best priors apart"),
        (100.0, ["a"], "very: the points that were found account for most"),
        (1.0, ["a", "b"], "no one prior is clearly the best"),
        (8.0, ["b"], "not very: 'a' predicts held-out data better, but did not converge"),
    ],
)
def test_how_sure_follows_the_scores(lead, used, words):
    blend = SimpleNamespace(
        members=[SimpleNamespace(name=name, solution=SimpleNamespace(is_decisive=lead > 99)) for name in used]
    )
    outcome = SimpleNamespace(scores=[Score("a", 0.0, 0.0, 1.0), Score("b", -lead, 2.0, 0.0)], blend=blend)
    assert plain._certainty(outcome).startswith(words)


@pytest.mark.parametrize("gamma_e", [4, 400])
def test_the_estimated_gain_is_near_the_true_one(gamma_e):
    blur = dz.psf.gaussian(1.5)
    drawn = dz.simulate(ZOO["lorentz/white"], (128, 128), blur, gamma_e=gamma_e)
    result = restored(drawn.observed, blur, boundary="periodic")
    before, after = (np.mean((one - drawn.image) ** 2) for one in (drawn.observed, result.mean))
    assert result.estimated_gain == pytest.approx(10 * np.log10(before / after), abs=0.2)
