import ast
from pathlib import Path

import pytest

import deconvzoo as dz

ROOT = Path(__file__).parents[1]
LAYERS = ["imaging", "models", "inference", "evidence", "api"]


def imported_layers(path):
    package = ["deconvzoo", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = package[: len(package) - node.level + 1] if getattr(node, "level", 0) else []
            start += node.module.split(".") if getattr(node, "module", None) else []
            for alias in node.names:
                top, *rest = start + alias.name.split(".")
                if top == "deconvzoo":
                    yield rest[0] if rest and rest[0] in LAYERS else "api"


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_only_go_down(layer):
    used = {name for path in (ROOT / layer).rglob("*.py") for name in imported_layers(path)}
    assert layer in used
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


@pytest.mark.parametrize("name", dz.__all__)
def test_every_public_name_resolves(name):
    assert getattr(dz, name) is not None
