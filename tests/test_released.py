"""A program written for an earlier release still runs: the interface may grow, but not change."""

import json
from pathlib import Path

import interface
import numpy as np
import pytest
from problems import ONE_MODEL
from shortcuts import SINC, paper_data, quietly

import deconvzoo as dz
from deconvzoo.imaging.accuracy import FULL

DATA = Path(__file__).parent / "data"
RELEASED = json.loads((DATA / "released.json").read_text(encoding="utf-8"))
POSITIONAL = ("positional_only", "positional_or_keyword")


def accepts_the_same_calls(old, new):
    """Whether arguments kept their names, places and defaults, and any new ones are optional."""
    if old is None or new is None:
        return old is None
    placed, now_placed = ([a[0] for a in arguments if a[1] in POSITIONAL] for arguments in (old, new))
    now = {argument[0]: argument for argument in new}
    kept = all(now.pop(argument[0], [])[: len(argument)] == argument for argument in old)
    optional = all(default or kind.startswith("var_") for _, kind, *default in now.values())
    return kept and optional and now_placed[: len(placed)] == placed


def test_names_and_arguments():
    now = interface.names(RELEASED["modules"])
    assert RELEASED["names"].keys() - now.keys() == set()
    assert [
        name for name, old in RELEASED["names"].items() if not accepts_the_same_calls(old, now[name])
    ] == []


@pytest.mark.parametrize(
    ("function", "compatible"),
    [
        (lambda y, n=1, more=0, *, seed=0, other=None: None, True),
        (lambda y=None, n=1, *, seed=0: None, True),
        (lambda y, more=0, n=1, *, seed=0: None, False),
        (lambda y, n=2, *, seed=0: None, False),
        (lambda y, n, *, seed=0: None, False),
        (lambda y, *, n=1, seed=0: None, False),
        (lambda x, n=1, *, seed=0: None, False),
        (lambda y, n=1: None, False),
        (lambda y, n=1, *, seed=0, needed: None, False),
    ],
)
def test_only_additions_pass(function, compatible):
    old = interface.arguments(lambda y, n=1, *, seed=0: None)
    assert accepts_the_same_calls(old, interface.arguments(function)) == compatible


def test_flags():
    now = interface.flags()
    commands = {flag.split()[0] for flag in RELEASED["flags"]}
    for flag, old in RELEASED["flags"].items():
        new = now.pop(flag)
        assert all(new[key] == old[key] for key in ("default", "values", "repeats")), flag
        assert new["required"] <= old["required"], flag
        assert new["choices"] is None or set(old["choices"]) <= set(new["choices"]), flag
    assert [flag for flag, new in now.items() if new["required"] and flag.split()[0] in commands] == []


def test_json_keys():
    assert set(RELEASED["keys"]) - set(interface.json_keys()) == set()


def test_flags_of_the_table():
    assert set(RELEASED["table_flags"]) <= set(dz.FLAGS)


def test_released_names_of_a_fit_lead_to_the_present_ones():
    models = {"a": dz.adaptive_zoo()["lorentz/white"]}
    fit, _ = quietly(dz.compare, paper_data(size=16), SINC, models=models, method="auto")["a"].live
    assert isinstance(fit, dz.inference.ShapedFit)
    assert fit.cloud is fit.weighted_points
    assert fit.so_far[1] is fit.current_best[1]


@pytest.mark.parametrize("version", ["v2", "v3"])
def test_saved_restorations_give_what_their_release_gave(version):
    restored = dz.load(DATA / f"restoration-{version}.nc")
    now = {name: quietly(getattr, restored, name) for name in ("mean", "std", "residual")}
    with np.load(DATA / "restorations-as-released.npz") as released:
        for name, array in (now | {"draws": quietly(restored.sample, 2, seed=1)}).items():
            then = released[f"{version}_{name}"]
            # Each draw is solved for only until a few percent of its deviation are left.
            allowed = (0.2 if name in ("std", "draws") else 1e-3) * released[f"{version}_std"]
            assert np.nanmax(np.abs(array - then) / allowed) < 1, name
    assert restored.set_aside.sum() == 1
    assert "did not pass through the blur" in restored.warnings[0]


def test_the_released_flags_for_accuracy_and_a_users_own_prior_still_work():
    class Mine(dz.priors.ImagePrior):
        name = "mine"

        def solve(self, problems, rough=False, progress=iter):
            return dz.priors.total_variation().solve(problems, True, progress)

    y, blur = (
        np.repeat([0.0, 1.0, 0.3], 40) + np.random.default_rng(0).normal(0, 0.02, 120),
        dz.psf.gaussian(1),
    )
    priors = {"mine": Mine(), "plain": "stationary"}
    (outcome,) = quietly(dz.deconvolve, y, blur, image_prior=priors, check_psf=False, **ONE_MODEL).outcomes
    assert (outcome.blend.parts[0].name, outcome.scene) == ("mine", [0])
    assert outcome.blend.problem.accuracy == FULL.for_scoring()
    quick, careful = (
        dz.imaging.observe(y, [dz.psf.gaussian(4)], "open", True, hasty=flag) for flag in (True, False)
    )
    assert (quick.hasty, careful.hasty) == (True, False)
    assert quick.grid.size < careful.grid.size
