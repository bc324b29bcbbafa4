"""The study's images, numbers and resumption."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import deconvzoo as dz
from deconvzoo.cli import main
from deconvzoo.study import Design

SMALL = {"size": 16, "omega": 0.12, "draws": 200, "repeats": 1, "figures": False}
FLAGS = ["--size", "16", "--omega", "0.12", "--draws", "200", "--repeats", "1", "--workers", "1"]

pytestmark = pytest.mark.filterwarnings("ignore::deconvzoo.DeconvzooWarning")


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, dz.run_study(folder, methods="quadrature", workers=1, **SMALL)


@pytest.fixture
def folder(first, tmp_path):
    return shutil.copytree(first[0], tmp_path / "study")


@pytest.fixture
def calls(monkeypatch):
    """The trials that are asked for."""
    asked, real = [], Design.trials
    monkeypatch.setattr(Design, "trials", lambda self, *which: asked.append(which) or real(self, *which))
    return asked


@pytest.mark.parametrize(("boundary", "side"), [("periodic", 16), ("open", 32)])
def test_a_trial_is_the_papers_experiment(boundary, side):
    design, zoo, blur = Design(0.12, 16, boundary), dz.paper_zoo(0.12), dz.psf.sinc(1)
    seed = design.image_seed("gauss/white", 3)
    image = dz.simulate(zoo["gauss/white"], (side, side), blur, gamma_x=6, gamma_e=4, seed=seed).observed[
        :16, :16
    ]
    expected = dz.compare(image, blur, models=zoo, method="quadrature", boundary=boundary, standardize=False)
    trial = design.trials("gauss/white", 3, ["quadrature"])["quadrature"]
    assert trial["selected"] == expected.best
    found = {name: row["log_evidence"] for name, row in trial["candidates"].items()}
    assert found == pytest.approx(expected.table["log_evidence"].to_dict())


def test_every_image_has_its_own_seed():
    names = Design().models
    seeds = {Design(seed=s).image_seed(true, k) for s in (0, 1) for true in names for k in range(50)}
    assert len(seeds) == 2 * 16 * 50
    assert Design(draws=10, size=8).image_seed("white/white", 7) == Design().image_seed("white/white", 7)


def test_tables():
    names = list(Design().models)

    def trial(selected, offsets, error, seconds):
        candidates = {
            n: {"log_evidence": e, "error": error, "probability": 0}
            for n, e in zip(names, offsets, strict=True)
        }
        return {"selected": selected, "seconds": seconds, "warnings": "", "candidates": candidates}

    trials = {
        (true, k): {
            "chib": trial(
                names[0] if k and true == names[1] else true, [None, -2, 0.5] + [0.2] * 13, 0.1, 1 + 2 * k
            ),
            "quadrature": trial(true, [0] * 16, 1e-4, 1),
        }
        for true in names
        for k in range(2)
    }
    study = dz.Study.from_trials(Design(), trials, ["chib", "quadrature"])
    assert study.methods.loc["chib"].to_dict() == pytest.approx(
        {"images": 32, "accuracy": 31 / 32, "worst_accuracy": 0.5, "agreement": 31 / 32}
        | {"median_error": 0.2, "worst_error": 2, "true_model_error": 0.2, "within_3_errors": 13 / 15}
        | {"estimated": 15 / 16, "warned": 0, "seconds": 2}
    )
    expected = 2 * np.eye(16)
    expected[1, :2] = 1
    np.testing.assert_array_equal(study.confusion("chib"), expected)
    assert study.accuracy.loc[names[1]].to_dict() == {"chib": 0.5, "quadrature": 1}


def test_only_what_is_missing_is_computed(first, folder, calls):
    (folder / "records" / "gauss_white_0.json").write_text('{"cut')
    with ThreadPoolExecutor(2) as pool:
        again = dz.run_study(folder, methods="quadrature", executor=pool, **SMALL)
    assert calls == [("gauss/white", 0, ["quadrature"])]
    pd.testing.assert_frame_equal(again.evidence, first[1].evidence)

    calls.clear()
    dz.run_study(folder, methods="quadrature", workers=1, **SMALL | {"repeats": 2})
    assert [(repeat, methods) for _, repeat, methods in calls] == [(1, ["quadrature"])] * 16


def test_command_adds_a_method_and_writes_numbers_and_figures(folder, calls, capsys):
    assert main(["study", "-o", str(folder), "--method", "bic", "--json", *FLAGS]) == 0
    assert [methods for *_, methods in calls] == [["bic"]] * 16
    printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    confusion = pd.read_csv(folder / "confusion_bic.csv", index_col=0)
    assert printed["methods"]["bic"]["accuracy"] == np.trace(confusion) / 16
    assert len(pd.read_csv(folder / "evidence.csv")) == 16 * 16 * 2
    figures = {"psds", "confusion_bic", "confusion_quadrature", "running", "traces"}
    assert {path.stem for path in folder.glob("*.png")} == figures
    assert list(dz.run_study(folder, methods="quadrature", **SMALL).methods.index) == ["quadrature", "bic"]


def test_other_settings_are_never_mixed_in_and_a_failure_gives_no_numbers(folder, monkeypatch):
    with pytest.raises(ValueError, match="holds a study with seed 0, not 1"):
        dz.run_study(folder, seed=1, **SMALL)
    monkeypatch.setattr(Design, "trials", lambda *arguments: 1 / 0)
    with pytest.raises(RuntimeError, match=r"16 of 16 images failed.*ZeroDivisionError"):
        dz.run_study(folder, methods="quadrature", seed=1, force=True, workers=1, **SMALL)
    assert not list(folder.glob("*.csv"))
