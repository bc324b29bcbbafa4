"""Folders import only those before them, and no files import each other in a circle."""

import ast
import graphlib
import tomllib
from pathlib import Path

import pytest

import deconvzoo as dz

ROOT = Path(__file__).parents[1]
#: Each may import only itself and those before it. The files of `api` install at the package's root.
LAYERS = ["imaging", "models", "inference", "evidence", "restoring", "api"]
#: The same within `inference`, whose loose files come before all of these.
INFERENCE = ["likelihood", "fitting", "gibbs", "image"]


def module_of(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    parts = parts[1:] if parts[0] == "api" else parts
    return ("deconvzoo", *(part for part in parts if part != "__init__"))


FILES = {module_of(path): path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")}


def imports(source, package):
    """The modules that a file in `package` imports anywhere: in functions and for type checking too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = package[: len(package) - node.level + 1] if getattr(node, "level", 0) else ()
            start += tuple(node.module.split(".")) if getattr(node, "module", None) else ()
            for alias in node.names:
                name = (*start, *alias.name.split("."))
                if name[0] == "deconvzoo":
                    module = name if name in FILES else name[:-1]
                    assert module in FILES, f"{'.'.join(name)} is in none of {LAYERS}"
                    yield module
                    # Entering another package runs its __init__.py.
                    yield from (module[:n] for n in range(1, len(module)) if module[:n] != package[:n])


GRAPH = {
    module: set(imports(path.read_text(encoding="utf-8"), module_of(path.with_name("__init__.py"))))
    for module, path in FILES.items()
}


def folder(module, depth):
    return FILES[module].relative_to(ROOT).parts[depth]


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_only_go_down(layer):
    used = {folder(other, 0) for module in GRAPH if folder(module, 0) == layer for other in GRAPH[module]}
    assert layer in used
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_imports_only_go_down_within_inference():
    assert {path.parent.name for path in ROOT.glob("inference/*/*.py")} == set(INFERENCE)
    order = [path.name for path in ROOT.glob("inference/[!_]*.py")] + INFERENCE + ["__init__.py"]
    ranks = {module: order.index(folder(module, 1)) for module in FILES if folder(module, 0) == "inference"}
    last_loose = order.index(INFERENCE[0]) - 1
    upward = [
        (module, other)
        for module, rank in ranks.items()
        for other in GRAPH[module]
        if ranks.get(other, 0) > max(rank, last_loose)
    ]
    assert upward == []


def test_no_files_import_each_other_in_a_circle():
    graphlib.TopologicalSorter(GRAPH).prepare()  # its CycleError names the files


@pytest.mark.parametrize(
    "source",
    [
        "def plot():\n    from ..results.comparison import Comparison",
        "if TYPE_CHECKING:\n    from ..results import comparison",
        "import deconvzoo.results.comparison",
        "from .. import Comparison",
    ],
)
def test_a_circle_would_be_found(source):
    planted = {("deconvzoo", "plots", "ranking"): set(imports(source, ("deconvzoo", "plots")))}
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(GRAPH | planted).prepare()


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]
    packages = {".".join(module_of(path.with_name("__init__.py"))) for path in FILES.values()}
    assert set(listed["packages"]) == packages


@pytest.mark.parametrize("name", dz.__all__)
def test_every_public_name_resolves(name):
    assert getattr(dz, name) is not None
