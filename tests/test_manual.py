"""The notebooks, and the examples of the README and the manual, run as they stand."""

import os
import re
import shlex
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import pytest

import deconvzoo as dz
from deconvzoo.cli.arguments import parse

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
#: Shell blocks that begin so set up an environment, as .ci/run does. All others are run.
SETTING_UP = ("pip install ", "python3 -m venv ")


def blocks(page):
    return re.findall(r"^```(\S*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def as_python(commands):
    """Calls in the page's own process, which imports the libraries only once."""
    lines = [shlex.split(line) for line in commands.replace("\\\n", "").splitlines()]
    assert {program for program, *_ in lines} == {"deconvzoo"}
    return "\n".join(f"from deconvzoo.cli import main; assert main({words}) == 0" for _, *words in lines)


def examples(page):
    return [
        code if language == "python" else as_python(code)
        for language, code in blocks(page)
        if language in ("python", "sh") and not code.startswith(SETTING_UP)
    ]


def without_numbers(text):
    return " ".join(re.sub(r"\d[\d.]*", "0", text).split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_block_is_an_example_or_its_output(page):
    assert {language for language, _ in blocks(page)} <= {"python", "sh", "text", "{toctree}", "{eval-rst}"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_names_in_the_prose_exist(page):
    for name in set(re.findall(r"\bdz\.([\w.]*\w)", page.read_text(encoding="utf-8"))):
        assert attrgetter(name)(dz) is not None


def test_the_manual_has_exactly_the_flags_that_there_are(capsys):
    for command in "compare", "restore", "demo", "samples", "study":
        with pytest.raises(SystemExit):
            parse([command, "--help"])
    flag = r"(?<![\w-])--[a-z][a-z-]*[a-z](?![\w-])"
    offered = set(re.findall(flag, capsys.readouterr().out))
    # These two name the flags of other programs.
    pages = (page for page in PAGES if page.stem not in ("results", "architecture"))
    named = set(re.findall(flag, " ".join(page.read_text(encoding="utf-8") for page in pages)))
    assert named - {"--nthreads"} == offered


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.manual
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run_without_warnings(page, tmp_path):
    command = [sys.executable, "-c", "\n".join(examples(page))]
    environment = os.environ | {"MPLBACKEND": "agg"}
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "warning" not in run.stderr.lower()
    for language, shown in blocks(page):
        assert language != "text" or without_numbers(shown) in without_numbers(run.stdout)


@pytest.mark.manual
@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.ipynb")), ids=lambda path: path.name)
def test_notebooks_run_and_draw(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND", raising=False)  # the command line's tests leave it set
    notebook = nbclient.execute(nbformat.read(path, as_version=4), cwd=tmp_path, timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert [output.text for output in outputs if "Warning" in output.get("text", "")] == []
