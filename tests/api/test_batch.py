"""What a batch writes, skips and refuses."""

import csv
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import deconvzoo as dz
from deconvzoo.batch.ledger import Entry
from deconvzoo.batch.listing import item_names
from deconvzoo.cli import main

pytestmark = pytest.mark.usefixtures("few_draws")

NAME = "lorentz/white"
MODELS = f"import deconvzoo as dz\nmodels = {{{NAME!r}: dz.paper_zoo()[{NAME!r}]}}\n"
ZOO = {NAME: dz.paper_zoo()[NAME]}
BLUR = dz.psf.gaussian(0.7)
OPTIONS = {"models": "zoo.py", "boundary": "periodic", "method": "quadrature", "check_psf": False}


def image(seed):
    return dz.simulate(ZOO[NAME], (24, 24), BLUR, gamma_e=20, seed=seed).observed


def alone(seed):
    return dz.deconvolve(image(seed), BLUR, **OPTIONS | {"models": ZOO})


def statuses(inputs="in", psf="in/psf.npy", output="out", **options):
    return list(dz.restore_files(inputs, psf, output, workers=1, **OPTIONS | options)["status"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("zoo.py").write_text(MODELS)
    Path("in").mkdir()
    np.save("in/psf.npy", BLUR.kernel())
    for seed, name in enumerate("ab"):
        np.save(f"in/{name}.npy", image(seed))


@pytest.mark.parametrize("psf", ["gaussian:0.7", BLUR, BLUR.kernel()])
def test_each_file_gets_the_result_that_it_would_alone(psf):
    with ThreadPoolExecutor(2) as pool:
        table = dz.restore_files(["in/b.npy", "in/a.npy"], psf, "out", also=["std"], executor=pool, **OPTIONS)
    expected = alone(0)
    np.testing.assert_allclose(np.load("out/a_restored.npy"), expected.mean)
    np.testing.assert_allclose(np.load("out/a_std.npy"), expected.std)
    assert table.loc[1, "noise_std"] == pytest.approx(expected.noise_std)
    assert table.loc[1, "log_evidence"] == pytest.approx(expected.comparison[NAME].log_evidence)


def test_one_bad_file_does_not_stop_the_rest(capsys):
    Path("in/ab.tif").touch()
    assert main(["compare", "in", "--psf", "in/psf.npy", "--method", "bic", "--workers", "1", "--json"]) == 1
    out, err = capsys.readouterr()
    assert [item["status"] for item in json.loads(out, parse_constant=pytest.fail)] == [
        "done",
        "failed",
        "done",
    ]
    assert "ab.tif: the file is empty" in err


def test_a_second_run_does_only_what_changed():
    first = dz.restore_files("in", "in/psf.npy", "out", workers=1, **OPTIONS)
    again = dz.restore_files("in", "in/psf.npy", "out", workers=1, seed=0, **OPTIONS)
    assert list(again["status"]) == ["skipped", "skipped"]
    assert again.drop(columns="status").equals(first.drop(columns="status"))

    np.save("in/b.npy", image(5))
    assert statuses() == ["skipped", "done"]
    np.testing.assert_allclose(np.load("out/b_restored.npy"), alone(5).mean)
    Path("out/a_restored.npy").unlink()
    assert statuses() == ["done", "skipped"]
    np.save("in/psf.npy", dz.psf.gaussian(0.8).kernel())
    assert statuses() == ["done", "done"]
    Path("zoo.py").write_text(MODELS.replace("zoo()", "zoo(0.12)"))
    assert statuses() == ["done", "done"]
    assert statuses(seed=1) == ["done", "done"]


@pytest.mark.parametrize("globbed", [False, True])
def test_outputs_beside_the_inputs_are_not_inputs(globbed):
    for status in ("done", "skipped"):
        inputs = sorted(Path("in").glob("[!.]*")) if globbed else "in"
        assert statuses(inputs, output="in") == [status, status]


def test_only_the_batchs_own_files_are_replaced():
    assert statuses() == ["done", "done"]
    Path("out/a_restored.npy").write_text("edited by the user")
    with pytest.warns(dz.DeconvzooWarning, match="1 failed"):
        assert statuses() == ["failed", "skipped"]
    assert Path("out/a_restored.npy").read_text() == "edited by the user"
    assert statuses(force=True) == ["done", "skipped"]

    np.save("a.npy", image(7))
    with pytest.warns(dz.DeconvzooWarning, match="1 failed"):
        assert statuses("a.npy") == ["failed"]
    np.testing.assert_allclose(np.load("out/a_restored.npy"), alone(0).mean)

    shutil.rmtree("out/.deconvzoo")
    with pytest.raises(ValueError, match=r"summary\.csv: already exists"):
        statuses()


def test_a_run_that_stops_between_an_output_and_its_record_is_resumed(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Entry, "seal", interrupt)
        with pytest.raises(KeyboardInterrupt):
            statuses()
    assert Path("out/summary.csv").read_text().count("pending") == 2
    assert statuses() == ["done", "done"]


def test_warnings_are_in_the_summary_also_of_a_skipped_file():
    np.save("in/a.npy", image(0) + 3 * np.cos(2 * np.pi * np.arange(24) / 3))
    for status in ("done", "skipped"):
        with pytest.warns(dz.DeconvzooWarning, match="gave warnings"):
            row = dz.compare_files("in/a.npy", BLUR, "out", check=True, **OPTIONS).iloc[0]
        assert row["status"] == status
        assert "stripe" in row["warnings"]
        assert row["check_p_value"] < 0.01


def test_names_that_look_like_formulas_stay_text():
    names = ["=1+1.npy", "-2.npy", "@a,b.npy"]
    for name in names:
        np.save(name, image(0))
    table = dz.compare_files(names, BLUR, "out", workers=1, **OPTIONS)
    assert list(table["file"]) == names
    with open("out/summary.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["file"] for row in rows] == ["'" + name for name in names]
    assert float(rows[0]["log_evidence"]) == table.loc[0, "log_evidence"] < 0


def test_files_with_one_stem_get_different_outputs():
    paths = [
        Path(name) for name in ["d/one/a.png", "d/one/A.tif", "d/two/a.png", "b.fits.gz", "one_a_png.npy"]
    ]
    assert item_names(paths) == ["one_a_png", "one_A_tif", "two_a_png", "b", "one_a_png_"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sed": 1}, "unknown argument 'sed'"),
        ({"method": "best"}, "method must be one of"),
        ({"models": ZOO}, "models is the path of a file"),
        ({"also": ["mean"]}, "also takes std, points, kernel, report, save"),
        ({"format": "gif"}, "cannot write the format"),
        ({"executor": "cluster"}, "executor must be"),
        ({"workers": 0}, "workers must be at least 1"),
    ],
)
def test_a_mistake_that_all_files_share_is_raised_at_once(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dz.restore_files("in", BLUR, "out", **options)
    assert not Path("out").exists()
