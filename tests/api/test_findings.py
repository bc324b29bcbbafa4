"""Findings: their codes and numbers, in results, warnings, files and the command line."""

import ast
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from problems import ONE_MODEL, blocks, blurred
from shortcuts import quietly

import deconvzoo as dz
from deconvzoo.cli import main
from deconvzoo.evidence.flags import WARNED_OF
from deconvzoo.imaging.psf.blur import Kernel

pytestmark = pytest.mark.usefixtures("few_draws")

ROOT = Path(__file__).parents[2]
KERNEL = dz.psf.gaussian(1.5).kernel()
Y = np.stack([blurred(blocks((32, 32), seed), KERNEL, 2.0) for seed in (0, 1)])
Y[1, 9, 9] = Y[1, 20, 25] = 900
QUICK = ONE_MODEL | {"image_prior": "stationary", "channel_axis": 0}


@pytest.mark.parametrize("more", [{}, {"time_axis": 1}], ids=["whole", "tiles"])
def test_a_finding_has_its_numbers_wherever_the_result_goes(more, tmp_path):
    with pytest.warns(dz.DeconvzooWarning) as caught:
        restored = dz.deconvolve(Y[:, None] if more else Y, KERNEL, **QUICK, **more)
    (finding,) = [one for one in restored.findings if one.code == "pixels_set_aside"]
    assert finding.values == {"pixels": 2, "reasons": {"hot or hit by cosmic rays": 2}, "channel": 1}
    assert finding.message.startswith("channel 1: 2 pixels did not pass")
    assert [one for warning in caught for one in warning.message.findings] == restored.findings
    assert restored.warnings == [one.message for one in restored.findings]
    assert {type(message) for message in restored.warnings} == {str}
    restored.save(tmp_path / "run.nc")
    for copy in dz.load(tmp_path / "run.nc"), pickle.loads(pickle.dumps(restored)):
        assert (copy.findings, copy.warnings) == (restored.findings, restored.warnings)


def test_a_comparison_has_findings_too(tmp_path):
    result = quietly(dz.compare, Y[1], np.roll(np.pad(KERNEL, 4), 3, 0), method="auto", **ONE_MODEL)
    found = {finding.code: finding.values for finding in result.findings}
    assert (found["psf_off_centre"], found["pixels_left_in"]["defects"]) == ({"shift": [3, 0]}, 2)
    result.save(tmp_path / "run.nc")
    assert dz.load(tmp_path / "run.nc").findings == result.findings


def test_bare_sentences_of_old_files_and_of_a_users_blur_are_findings():
    old = dz.load(ROOT / "tests" / "data" / "restoration-v2.nc")
    assert (
        [(one.code, one.message) for one in old.findings] == [("other", line) for line in old.warnings] != []
    )

    class Mine(Kernel):
        def doubts(self):
            return ["it was measured last year"]

    result = quietly(dz.compare, Y[0], Mine(KERNEL), method="auto", **ONE_MODEL)
    assert dz.Finding("other", "it was measured last year") in result.findings


def test_the_command_line_words_advice_with_flags_and_leaves_names_alone(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("origin=3 screen=False.npy", Y[1])
    command = [
        "restore",
        "origin=3 screen=False.npy",
        "--psf",
        "gaussian:1.5",
        "--image-prior",
        "stationary",
        "--json",
    ]
    for output in "x.npy", "batch/", "batch/":  # the second batch has only its record to go by
        assert main([*command, "-o", output]) == 0
        out, err = capsys.readouterr()
        record = json.loads(out) if output == "x.npy" else json.loads(out)[0]
        assert record["warnings"] == [finding["message"] for finding in record["findings"]]
        assert (record["findings"][0]["code"], record["findings"][0]["values"]["pixels"]) == (
            "pixels_set_aside",
            2,
        )
        assert "or pass --no-screen" in err
        assert output == "x.npy" or "warning: origin=3 screen=False.npy: " in err
    assert record["status"] == "skipped"


def test_the_manual_lists_exactly_the_codes_that_there_are():
    codes = {flag.replace(" ", "_") for flag in WARNED_OF} | {
        "psf_misfit",
        "psf_replaced",
        "psf_doubted",
        "psf_dropped",
    }
    for folder in "imaging", "models", "inference", "evidence", "restoring", "api":
        for path in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Finding":
                    codes |= {node.args[0].value} if isinstance(node.args[0], ast.Constant) else set()
    rows = re.findall(
        r"^\| (`.*?) \|", (ROOT / "docs" / "findings.md").read_text(encoding="utf-8"), re.MULTILINE
    )
    assert set(re.findall(r"`(\w+)`", " ".join(rows))) == codes
